#include "pages/density.h"

#include "options/options.h"
#include "os/memory.h"

/* A grant of credit is the most that a wrong guess can waste. It starts in proportion to the
 * evidence, and grows while the probes keep coming out full. */
#define SMALLEST_GRANT (4 * MIB)
#define USUAL_GRANT_LIMIT (256 * MIB)
enum { GRANT_PER_PROBED_BYTE = 32, GRANT_GROWTH = 4 };

/* After a full probe, the end of a block is evidence enough, and costs few faults. */
#define SHORTEST_PROBE (16 * KIB)
#define LONGEST_SHORT_PROBE (384 * KIB)

static struct lock lock;
static size_t grant; /* the last one; 0 if the last probe was not full */
static size_t credit;

/* It may have been freed since, which mincore survives. Its address is kept complemented, or the
 * search for leaks would take it for a reference. */
static struct {
    uintptr_t hidden_start;
    size_t size;
} probe;

bool density_is_high(struct range pages)
{
    return os_resident_bytes(pages.start, range_size(pages)) >= range_size(pages) / 2;
}

static void judge_probe(void)
{
    char *start = (char *)~probe.hidden_start;
    if (density_is_high((struct range){start, start + probe.size})) {
        size_t evidence = max_size(GRANT_PER_PROBED_BYTE * probe.size, SMALLEST_GRANT);
        grant = min_size(max_size(GRANT_GROWTH * grant, evidence),
                         max_size(USUAL_GRANT_LIMIT, evidence / 2));
    } else {
        grant = 0;
    }
    credit = grant;
}

/* A probe costs small pages for all of the huge page in which it lies. So the best one is a short
 * stretch at the end of a block that reaches only a little way into a huge page. */
static size_t short_probe_size(struct range fresh)
{
    size_t size = min_size(range_size(fresh), (uintptr_t)fresh.end % HUGE_PAGE_SIZE);
    return size >= SHORTEST_PROBE && size <= LONGEST_SHORT_PROBE ? size : 0;
}

static size_t spend_credit_or_probe(struct range fresh, bool is_divisible)
{
    size_t size = range_size(fresh);
    bool is_affordable = size <= credit;
    credit = is_affordable ? credit - size : 0;
    size_t probe_size = size;
    if (is_affordable)
        probe_size = is_divisible && credit < grant / 2 ? short_probe_size(fresh) : 0;
    else if (is_divisible && size <= grant)
        probe_size = min_size(size, LONGEST_SHORT_PROBE);
    probe.hidden_start = ~(uintptr_t)(fresh.end - probe_size);
    probe.size = probe_size;
    return size - probe_size;
}

size_t density_predict(struct range fresh, bool is_divisible)
{
    if (option_get(OPTION_HUGE_PAGES) == HUGE_PAGES_ON)
        return range_size(fresh);
    lock_acquire(&lock);
    if (probe.size)
        judge_probe();
    size_t dense = spend_credit_or_probe(fresh, is_divisible);
    lock_release(&lock);
    return dense;
}

void density_for_each_lock(lock_step *step)
{
    step(&lock);
}
