/*   |<------------- run ------------->|<-- dirty -->|<------- untouched ------->|
 *   ^ run.start                                     ^ resident                  ^ mapped
 *
 * A freed mapping has a run of size 0. The advice on huge pages always covers a whole mapping,
 * because mremap refuses a range that advice has split. */
#include "pages/mapping.h"

#include "options/options.h"
#include "os/memory.h"
#include "pages/account.h"
#include "pages/density.h"
#include "pages/meta.h"
#include "pages/run_set.h"

/* How much of a growing block's end shows whether the program fills it. */
#define GROWTH_SAMPLE_SIZE (256 * KIB)

struct mapping {
    union {
        struct run run;
        char header[RUN_HEADER_SIZE];
    };
    size_t resident, mapped;
    bool is_huge;
};

static struct lock lock; /* guards all of this file's state */
static struct run_set taken;
static struct list freed;
static struct budget budget;

/* ---- One mapping ---- */

static size_t dirty_bytes(const struct mapping *mapping)
{
    return mapping->resident - run_size(&mapping->run);
}

static void set_extent(struct mapping *mapping, size_t size, size_t resident)
{
    DROP(budget.dirty, dirty_bytes(mapping));
    budget.used += size - run_size(&mapping->run);
    if (size != run_size(&mapping->run)) /* a purge leaves it, and its holder may be reading it */
        mapping->run.units = units_in(size);
    mapping->resident = resident;
    BUMP(budget.dirty, dirty_bytes(mapping));
    budget_note_low(&budget);
}

static bool may_be_huge(void)
{
    /* A huge page at the end would reach beyond what the account was charged. */
    return option_get(OPTION_HUGE_PAGES) != HUGE_PAGES_OFF && !option_get(OPTION_LIMIT) &&
           os_has_huge_pages();
}

static void advise(struct mapping *mapping, bool is_huge)
{
    mapping->is_huge = is_huge;
    os_advise_huge(mapping->run.start, mapping->mapped, is_huge);
}

/* Address space for a run: whole huge pages, which the kernel then keeps aligned, and room for a
 * growing block to double. */
static size_t roomy_size(size_t size, enum run_use use)
{
    return round_up(use == USE_GROWING ? 2 * size : size, HUGE_PAGE_SIZE);
}

static bool place(struct mapping *mapping, size_t mapped, size_t align)
{
    char *start = mapping->mapped ? os_remap(mapping->run.start, mapping->mapped, mapped)
                                  : os_map(mapped, align);
    if (!start)
        return false;
    mapping->run.start = start;
    mapping->mapped = mapped;
    return true;
}

/* Gives the run this size, mapping or remapping if need be. */
static bool stretch(struct mapping *mapping, size_t size, size_t align, enum run_use use)
{
    size_t fresh = excess_over(size, mapping->resident);
    if (!account_charge(fresh))
        return false;
    if (size > mapping->mapped &&
        !place(mapping, roomy_size(size, use), max_size(align, HUGE_PAGE_SIZE)) &&
        !place(mapping, size, align)) {
        account_credit(fresh);
        return false;
    }
    budget_note_fresh(&budget, fresh);
    set_extent(mapping, size, mapping->resident + fresh);
    return true;
}

/* Gives back what lies beyond the run: the address space too, if the kernel will take it. Returns
 * the bytes that had been resident. */
static size_t shed(struct mapping *mapping)
{
    size_t size = run_size(&mapping->run);
    size_t dirty = dirty_bytes(mapping);
    if (size < mapping->mapped && os_unmap(run_end(&mapping->run), mapping->mapped - size))
        mapping->mapped = size;
    else if (!dirty || !os_purge(run_end(&mapping->run), dirty))
        return 0;
    set_extent(mapping, size, size);
    account_credit(dirty);
    return dirty;
}

/* ---- Giving back ---- */

/* SIZE_MAX also takes the room that was left for growth. */
static size_t purge(size_t wanted)
{
    size_t purged = 0;
    for (struct link *next = freed.first; next && purged < wanted;) {
        struct mapping *mapping = CONTAINER_OF(next, struct mapping, run.link);
        next = next->next;
        purged += shed(mapping);
        if (!mapping->mapped) {
            list_remove(&freed, &mapping->run.link);
            meta_free(mapping, sizeof *mapping);
        }
    }
    for (size_t i = 0; i < taken.count && purged < wanted; i++) {
        struct mapping *mapping = (struct mapping *)taken.runs[i];
        if (dirty_bytes(mapping) || wanted == SIZE_MAX)
            purged += shed(mapping);
    }
    return purged;
}

static void purge_excess(void)
{
    size_t excess = budget_excess(&budget, 0);
    if (excess)
        budget_note_excess_purged(&budget, excess, purge(excess));
}

void mapping_trim(void)
{
    lock_acquire(&lock);
    purge(SIZE_MAX);
    budget_reset(&budget);
    lock_release(&lock);
}

void mapping_end_period(bool was_idle)
{
    lock_acquire(&lock);
    budget_end_period(&budget, was_idle);
    lock_release(&lock);
}

bool mapping_purge_stale(size_t most)
{
    lock_acquire(&lock);
    purge(budget_take_stale(&budget, most));
    bool is_done = !budget.stale;
    lock_release(&lock);
    return is_done;
}

/* ---- Taking and freeing ---- */

/* The freed mapping whose resident part is nearest to the request in size, or a new one. */
static struct mapping *choose_mapping(size_t size, size_t align)
{
    struct mapping *best = NULL;
    size_t best_gap = SIZE_MAX;
    LIST_FOR_EACH (link, &freed) {
        struct mapping *mapping = CONTAINER_OF(link, struct mapping, run.link);
        size_t gap = max_size(mapping->resident, size) - min_size(mapping->resident, size);
        bool stays_aligned =
            align <= os_page_size() ||
            (size <= mapping->mapped && (uintptr_t)mapping->run.start % align == 0);
        if (stays_aligned && gap < best_gap) {
            best = mapping;
            best_gap = gap;
        }
    }
    if (!best)
        return meta_alloc(sizeof *best);
    list_remove(&freed, &best->run.link);
    return best;
}

static void retire(struct mapping *mapping)
{
    if (mapping->mapped)
        list_push_back(&freed, &mapping->run.link);
    else
        meta_free(mapping, sizeof *mapping);
}

static struct run *take_mapping(const struct run_request *request, struct range *zeros)
{
    size_t size = round_up(request->size, os_page_size());
    struct mapping *mapping = run_set_reserve(&taken) ? choose_mapping(size, request->align) : NULL;
    if (!mapping)
        return NULL;
    /* Fresh zeros cost nothing until they are touched; written ones cost memory. */
    if (request->zeroed && mapping->resident && os_purge(mapping->run.start, mapping->resident)) {
        account_credit(mapping->resident);
        set_extent(mapping, 0, 0);
    }
    size_t reused = mapping->resident;
    if (!stretch(mapping, size, request->align, request->use)) {
        retire(mapping);
        return NULL;
    }
    struct run *run = &mapping->run;
    *zeros = (struct range){run->start + min_size(reused, size), run_end(run)};
    if (range_size(*zeros))
        advise(mapping,
               may_be_huge() && (request->use != USE_BLOCK || density_predict(*zeros, false)));
    run->state = RUN_MAPPING;
    run_set_add(&taken, run);
    return run;
}

struct run *mapping_alloc(const struct run_request *request, struct range *zeros)
{
    lock_acquire(&lock);
    struct run *run = take_mapping(request, zeros);
    lock_release(&lock);
    return run;
}

void mapping_free(struct run *run)
{
    struct mapping *mapping = (struct mapping *)run;
    lock_acquire(&lock);
    run_set_remove(&taken, run);
    run->state = RUN_SPARE;
    set_extent(mapping, 0, mapping->resident);
    retire(mapping);
    purge_excess();
    lock_release(&lock);
}

static bool is_filled_to_its_end(const struct run *run)
{
    char *end = run_end(run);
    return density_is_high((struct range){end - min_size(run_size(run), GROWTH_SAMPLE_SIZE), end});
}

bool mapping_resize(struct run *run, size_t size)
{
    struct mapping *mapping = (struct mapping *)run;
    size = round_up(size, os_page_size());
    lock_acquire(&lock);
    if (size > run_size(run) && !mapping->is_huge && may_be_huge() && is_filled_to_its_end(run))
        advise(mapping, true);
    run_set_remove(&taken, run);
    bool is_resized = stretch(mapping, size, 0, USE_GROWING);
    run_set_add(&taken, run);
    purge_excess();
    lock_release(&lock);
    return is_resized;
}

/* ---- Looking ---- */

struct run *mapping_find(const void *address)
{
    return run_set_visit_at(&taken, &lock, address, NULL, NULL);
}

bool mapping_overlaps(struct range range)
{
    lock_acquire(&lock);
    bool overlaps = run_set_overlaps(&taken, range);
    lock_release(&lock);
    return overlaps;
}

bool mapping_visit_run_at(const void *address, run_visitor *visit, void *context)
{
    return run_set_visit_at(&taken, &lock, address, visit, context) != NULL;
}

size_t mapping_count(void)
{
    lock_acquire(&lock);
    size_t count = taken.count;
    lock_release(&lock);
    return count;
}

size_t mapping_used_bytes(void)
{
    lock_acquire(&lock);
    size_t bytes = budget.used;
    lock_release(&lock);
    return bytes;
}

size_t mapping_dirty_bytes(void)
{
    return PEEK(budget.dirty);
}

void mapping_for_each_run(run_visitor *visit, void *context)
{
    run_set_visit_all(&taken, &lock, visit, context);
}

void mapping_for_each_lock(lock_step *step)
{
    step(&lock);
}
