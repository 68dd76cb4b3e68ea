/* Free memory, by three rules:
 *
 * 1. The allowance is `retain`, a quarter of what is in use, and what has been earned. The call
 *    that exceeds it purges the excess. A forked child gets a sixteenth of `retain`, and no
 *    quarter of what it inherits.
 * 2. Memory that is needed again within `purge_delay` of its purge earns twice its size, unless a
 *    probe finds it sparsely written. What then lies unused for a whole period is purged, and no
 *    longer earned.
 * 3. What the heap holds, used or free, stays under a ceiling. Taking fresh pages raises that, but
 *    only to what is in use, plus half of `retain`, plus up to a quarter. So the heap sets no new
 *    peak while much of it is free.
 *
 * Huge pages, by two:
 *
 * 4. A huge page is resident whether or not the program writes all of it. Those that may be
 *    unwritten have to fit a window: 16 MiB, plus a quarter of what is known to be written. Slabs
 *    of small blocks always count as written.
 * 5. When half of the window is used up, one huge page's worth of a large block becomes a probe:
 *    the kernel shows which of its pages the program touches. That share is taken to hold for all
 *    the large blocks since the last probe. So much is written, and makes room in the window. */
#include "core/pages/policy.h"

#include "options/options.h"
#include "os/memory.h"
#include "os/presence.h"

/* The quarter in all the rules. Free memory and unwritten huge pages may each add a quarter, which
 * keeps us within one and a half times glibc's memory. */
enum { SLACK_DIVISOR = 4 };

/* A process may have many children, so each gets only this part of `retain`. */
enum { CHILD_DIVISOR = 16 };

/* About so many free runs may be too small for a request, and yet be worth keeping. */
enum { MISFITS = 64 };

/* A burst that has come twice is likely to come again, and somewhat larger. */
enum { EARNED_PER_BYTE = 2 };
#define EARNED_LIMIT (256 * MIB)

/* A heap is young, and gets no huge pages, until it has grown by this much; one huge page would be
 * most of it. This is a little less than the data that precedes the only aligned huge page in the
 * first segment, so that page can still become huge. */
#define YOUNG_HEAP_SIZE (MIB + 448 * KIB)

#define FIRST_WINDOW_SIZE (16 * MIB)

/* Large blocks grow by at least this much between two probes, since each look is a system call. */
#define PROBE_SPACING (4 * MIB)

/* A probe is looked at until this many newer ones are set: its thread may not have filled it yet.
 */
enum { PROBE_COUNT = 4 };

/* The search for leaks must find no address here. So there is no padding, into which a compiler may
 * copy one, and the start is complemented. */
struct probe {
    uintptr_t hidden_start;
    size_t bytes, huge; /* the large blocks that it stands for, and their part on huge pages */
    uint32_t share;     /* the most samples that were seen written */
    uint32_t is_zeroed; /* the program may read such a block and never write it */
};

static struct lock policy_lock; /* guards the rest */
static struct usage total;
static _Atomic size_t in_use; /* total.small + total.large */
static _Atomic size_t growth; /* the fresh bytes that this process has taken */

static struct {
    _Atomic bool is_exceeded;
    _Atomic size_t kept;
    size_t earned, ceiling, stale;
    size_t purged; /* lately, and not needed since */
    uint64_t purged_at_ms;
    size_t least_dirty, most_dirty; /* in this period */
    bool is_child;
    size_t parents_use, parents_dirty; /* inherited, and not yet freed or purged */
} budget;

static struct {
    size_t written, unwritten; /* of large blocks, as the probes tell; the second on huge pages */
    size_t inherited;          /* the part of the window that belongs to a parent process */
    size_t probed;             /* the large blocks that probes have stood for */
    size_t granted;            /* huge pages since the last probe was set */
    struct probe probes[PROBE_COUNT];
    size_t probes_set;
    bool has_new_probe;
} huge_window;

size_t policy_bytes_in_use(void)
{
    return PEEK(in_use);
}

/* ---- Free memory ---- */

static size_t allowance(void)
{
    size_t retain = option_get(OPTION_RETAIN) / (budget.is_child ? CHILD_DIVISOR : 1);
    size_t bytes = retain + (PEEK(in_use) - budget.parents_use) / SLACK_DIVISOR + budget.earned;
    return option_get(OPTION_PURGE_DELAY) ? bytes : 0;
}

static size_t most_free_bytes(void)
{
    size_t headroom = excess_over(budget.ceiling, PEEK(in_use));
    return max_size(min_size(allowance(), headroom), PEEK(budget.kept));
}

static void policy_unlock(void)
{
    bool is_exceeded = total.dirty > most_free_bytes();
    if (is_exceeded != policy_has_excess())
        budget.is_exceeded = is_exceeded;
    lock_release(&policy_lock);
}

bool policy_has_excess(void)
{
    return budget.is_exceeded;
}

size_t policy_excess(void)
{
    lock_acquire(&policy_lock);
    size_t excess = excess_over(total.dirty, most_free_bytes());
    policy_unlock();
    return excess;
}

void policy_note_purged(size_t bytes)
{
    lock_acquire(&policy_lock);
    budget.purged += excess_over(bytes, budget.parents_dirty);
    budget.parents_dirty = excess_over(budget.parents_dirty, bytes);
    budget.purged_at_ms = os_now_ms();
    policy_unlock();
}

size_t policy_admit(size_t bytes)
{
    lock_acquire(&policy_lock);
    size_t room = excess_over(most_free_bytes(), total.dirty);
    policy_unlock();
    if (room < bytes)
        policy_note_purged(bytes - room);
    return min_size(room, bytes);
}

void policy_note_fresh(size_t fresh, size_t size)
{
    lock_acquire(&policy_lock);
    if (budget.purged && os_now_ms() - budget.purged_at_ms > option_get(OPTION_PURGE_DELAY))
        budget.purged = 0;
    size_t needed_again = min_size(fresh, budget.purged);
    budget.purged -= needed_again;
    budget.earned = min_size(budget.earned + EARNED_PER_BYTE * needed_again, EARNED_LIMIT);

    /* The slack is for free runs that are too small for requests like this one. */
    size_t slack = option_get(OPTION_RETAIN) / 2 +
                   min_size(excess_over(PEEK(in_use), size) / SLACK_DIVISOR, MISFITS * size);
    budget.ceiling = max_size(budget.ceiling, PEEK(in_use) + slack);
    BUMP(growth, fresh);
    policy_unlock();
}

void policy_end_period(bool was_idle)
{
    lock_acquire(&policy_lock);
    if (was_idle)
        budget.least_dirty = budget.most_dirty = total.dirty;
    /* A program that keeps allocating and freeing always has some free memory, but not always the
     * same pages. So an amount equal to this period's swing does not count as stale. */
    size_t churn = min_size(budget.most_dirty - budget.least_dirty, PEEK(in_use) / SLACK_DIVISOR);
    budget.stale = excess_over(budget.least_dirty, churn);
    budget.earned = min_size(budget.earned, max_size(budget.most_dirty, budget.earned / 2));
    budget.least_dirty = budget.most_dirty = total.dirty;
    policy_unlock();
}

bool policy_expire(size_t most)
{
    lock_acquire(&policy_lock);
    size_t bytes = min_size(min_size(most, budget.stale), total.dirty);
    budget.stale = bytes < total.dirty ? budget.stale - bytes : 0;
    budget.earned = excess_over(budget.earned, bytes);
    if (bytes)
        budget.ceiling = min_size(budget.ceiling, PEEK(in_use) + total.dirty - bytes);
    bool is_done = !budget.stale;
    policy_unlock();
    return is_done;
}

void policy_note_trim(void)
{
    lock_acquire(&policy_lock);
    budget.earned = budget.purged = budget.stale = 0;
    budget.ceiling = PEEK(in_use) + total.dirty;
    policy_unlock();
}

void policy_keep(size_t bytes)
{
    lock_acquire(&policy_lock);
    budget.kept = bytes;
    policy_unlock();
}

bool policy_is_keeping(void)
{
    return PEEK(budget.kept) >= HUGE_PAGE_SIZE;
}

/* ---- Huge pages ---- */

/* The growth of large blocks that no probe stands for yet. */
static size_t unprobed_bytes(void)
{
    return total.large - huge_window.probed;
}

/* The part of that which may lie on huge pages. */
static size_t unprobed_huge_bytes(void)
{
    return min_size(huge_window.granted, unprobed_bytes());
}

/* Not the sum of the two, since a probe also sees the slabs that lie among large blocks. */
static size_t window_size(void)
{
    return FIRST_WINDOW_SIZE + max_size(total.small, huge_window.written) / SLACK_DIVISOR;
}

static size_t window_room(void)
{
    return excess_over(window_size(),
                       huge_window.inherited + huge_window.unwritten + unprobed_huge_bytes());
}

/* Which large blocks have been freed is not known. We assume the newest, and then the written ones,
 * which keeps the window on the narrow side. A free huge page stays unwritten until it is purged.
 */
static void follow_frees(void)
{
    size_t freed = excess_over(huge_window.probed, total.large);
    huge_window.probed -= freed;
    huge_window.written = min_size(excess_over(huge_window.written, freed), huge_window.probed);
    huge_window.unwritten = min_size(huge_window.unwritten, total.large + total.dirty);
    huge_window.inherited = min_size(huge_window.inherited, window_size());
}

static void look_at_probe(struct probe *probe)
{
    if (!probe->bytes || probe->share == PRESENCE_SAMPLES)
        return;
    size_t share = presence_count_written((char *)~probe->hidden_start, probe->is_zeroed);
    size_t gain = excess_over(share, probe->share);
    probe->share += (uint32_t)gain;
    huge_window.written += probe->bytes / PRESENCE_SAMPLES * gain;
    huge_window.unwritten =
        excess_over(huge_window.unwritten, probe->huge / PRESENCE_SAMPLES * gain);
    follow_frees();
}

/* Blocks that are written only in part earn nothing after all. If their memory were kept, each
 * burst would write other pages of it, until all of them were resident. */
static void end_probe(struct probe *probe)
{
    look_at_probe(probe);
    /* What is kept already stays earned, or this call might have to purge all of it. */
    size_t unspent = excess_over(budget.earned, total.dirty);
    if (probe->share < PRESENCE_MOST_SAMPLES)
        budget.earned -= min_size(unspent, EARNED_PER_BYTE * probe->bytes);
    probe->bytes = 0;
}

static void set_probe(char *start, bool is_zeroed)
{
    lock_acquire(&policy_lock);
    struct probe *oldest = &huge_window.probes[huge_window.probes_set++ % PROBE_COUNT];
    end_probe(oldest);
    *oldest =
        (struct probe){~(uintptr_t)start, unprobed_bytes(), unprobed_huge_bytes(), 0, is_zeroed};
    huge_window.unwritten += unprobed_huge_bytes();
    huge_window.probed = total.large;
    huge_window.granted = 0;
    huge_window.has_new_probe = true;
    policy_unlock();
}

/* Returns how many of the bytes to make huge. */
static size_t spend_window(size_t wanted, bool *wants_probe)
{
    bool is_spaced = unprobed_bytes() >= PROBE_SPACING;
    if (window_room() < wanted + window_size() / 2 && (huge_window.has_new_probe || is_spaced)) {
        for (size_t i = 0; i < PROBE_COUNT; i++)
            look_at_probe(&huge_window.probes[i]);
        huge_window.has_new_probe = false;
    }
    size_t granted = round_down(min_size(wanted, window_room()), HUGE_PAGE_SIZE);
    huge_window.granted += granted;
    *wants_probe = is_spaced && window_room() <= window_size() / 2;
    return granted;
}

struct range policy_make_huge(struct range candidates, const struct run_request *request)
{
    size_t setting = option_get(OPTION_HUGE_PAGES);
    size_t wanted = setting == HUGE_PAGES_OFF ? 0 : range_size(candidates);
    size_t granted = setting == HUGE_PAGES_ON ? wanted : 0;
    bool wants_probe = false;
    lock_acquire(&policy_lock);
    /* The rest of a huge page is free memory, and must not be purged at once. */
    if (granted < wanted && !policy_is_young() && most_free_bytes() >= HUGE_PAGE_SIZE)
        granted = spend_window(wanted, &wants_probe);
    policy_unlock();

    /* Take them from the end: a program that writes only part of a block usually writes its
     * start. */
    struct range huge = {candidates.end - granted, candidates.end};
    if (granted && !os_ask_for_huge_pages(huge.start, granted))
        return (struct range){0};
    if (wants_probe && request->use != USE_SLAB) {
        char *probe = candidates.start + os_random() % (wanted / HUGE_PAGE_SIZE) * HUGE_PAGE_SIZE;
        if (probe >= huge.start)
            presence_punch_samples(probe);
        set_probe(probe, request->zeroed);
    }
    return huge;
}

void policy_before_release(struct range pages)
{
    lock_acquire(&policy_lock);
    for (size_t i = 0; i < PROBE_COUNT; i++) {
        uintptr_t start = ~huge_window.probes[i].hidden_start;
        if (start < (uintptr_t)pages.end && start + HUGE_PAGE_SIZE > (uintptr_t)pages.start)
            end_probe(&huge_window.probes[i]);
    }
    policy_unlock();
}

/* ---- Both ---- */

void policy_report(struct usage *reported, struct usage now)
{
    lock_acquire(&policy_lock);
    total.small += now.small - reported->small;
    total.large += now.large - reported->large;
    total.dirty += now.dirty - reported->dirty;
    *reported = now;
    POKE(in_use, total.small + total.large);
    budget.parents_use = min_size(budget.parents_use, PEEK(in_use));
    budget.least_dirty = min_size(budget.least_dirty, total.dirty);
    budget.most_dirty = max_size(budget.most_dirty, total.dirty);
    follow_frees();
    policy_unlock();
}

bool policy_is_young(void)
{
    return PEEK(growth) < YOUNG_HEAP_SIZE;
}

void policy_restart_after_fork(void)
{
    POKE(growth, 0);
    huge_window = (__typeof__(huge_window)){.probed = total.large};
    huge_window.inherited = window_size();
    budget.earned = budget.purged = 0;
    budget.is_child = true;
    budget.parents_use = PEEK(in_use);
    budget.parents_dirty = total.dirty;
}

void policy_for_each_lock(lock_step *step)
{
    step(&policy_lock);
}
