#include "core/pages/mapping.h"

#include "core/pages/account.h"
#include "core/pages/freed.h"
#include "core/pages/meta.h"
#include "core/pages/run_set.h"
#include "options/options.h"
#include "os/memory.h"
#include "os/sparse.h"

#include <sys/mman.h>

/* A block's colour and header take less than this. */
#define SLIVER_SIZE (128 * KIB)

struct mapping {
    union {
        struct run run;
        char header[RUN_HEADER_SIZE];
    };
    size_t mapped; /* at least the run's size; all of it is charged */
};

/* Held across mremap, during which the run is not in mapped_runs, so that fork and the search for
 * leaks never see it missing. It costs little: the kernel would make other calls of mremap wait in
 * any case. */
static struct lock moving_lock;

static _Atomic size_t used_bytes;

static struct range extent_of(const struct mapping *mapping)
{
    return (struct range){mapping->run.start, mapping->run.start + mapping->mapped};
}

static void set_sizes(struct mapping *mapping, size_t size, size_t mapped)
{
    used_bytes += size - run_size(&mapping->run);
    run_set_move(&mapped_runs, &mapping->run, mapping->run.start, size);
    policy_report(&(struct usage){.large = mapping->mapped}, (struct usage){.large = mapped});
    mapping->mapped = mapped;
}

/* Whole huge pages, which the kernel then keeps aligned. */
static size_t mapped_size_for(size_t size)
{
    bool is_tight = option_get(OPTION_LIMIT) || os_address_limit() != SIZE_MAX;
    return round_up(size, is_tight ? os_page_size() : HUGE_PAGE_SIZE);
}

/* The last `fresh_bytes` of a mapping are new, and its block has grown by `step`. */
static void take_in_fresh_pages(const struct mapping *mapping, size_t fresh_bytes, size_t step,
                                bool zeroed)
{
    if (!fresh_bytes)
        return;
    policy_note_fresh(fresh_bytes, mapping->mapped);
    struct range fresh = {extent_of(mapping).end - fresh_bytes, extent_of(mapping).end};
    /* A block whose size is a power of two reaches, with its colour, just into another huge page.
     * Making that page huge pays only if the block grows in small steps, and so will soon fill
     * it. */
    if (step > HUGE_PAGE_SIZE / 2)
        fresh.end =
            min_size(run_size(&mapping->run) + HUGE_PAGE_SIZE - SLIVER_SIZE, mapping->mapped) +
            mapping->run.start;
    policy_make_huge(range_shrink(fresh, HUGE_PAGE_SIZE),
                     &(struct run_request){.use = USE_BLOCK, .zeroed = zeroed});
}

static char *map_fresh(size_t size, size_t align)
{
    if (!account_charge(size))
        return NULL;
    char *start = os_map(size, max_size(align, size % HUGE_PAGE_SIZE ? 0 : HUGE_PAGE_SIZE));
    if (!start) {
        account_refund(size);
        return NULL;
    }
    os_forbid_huge_pages(start, size);
    /* madvise will split this mapping into parts, and mremap needs the kernel to merge them again.
     * It does so only if they were first written while they were one mapping. So we write now, and
     * drop the page. */
    *(volatile char *)start = 0;
    os_advise(start, min_size(size, HUGE_PAGE_SIZE), MADV_DONTNEED);
    return start;
}

/* Returns the new start, or NULL. That happens where the program's advice has split the range. */
static char *remap(struct range range, size_t size)
{
    size_t fresh = size - range_size(range);
    if (!fresh)
        return range.start;
    if (!account_charge(fresh))
        return NULL;
    policy_before_release(range);
    os_forbid_huge_pages(range.start, range_size(range));
    char *start = os_remap(range.start, range_size(range), size);
    if (!start)
        account_refund(fresh);
    return start;
}

struct run *mapping_alloc(const struct run_request *request)
{
    size_t size = round_up(request->size, os_page_size());
    size_t mapped = mapped_size_for(size);
    struct range reused =
        request->align <= os_page_size() ? freed_take(mapped, request->use) : (struct range){0};
    char *start = reused.start ? remap(reused, mapped) : NULL;
    if (!start) {
        freed_release(reused);
        reused = (struct range){0};
        if (!(start = map_fresh(mapped, request->align)))
            return NULL;
    }
    struct mapping *mapping = meta_alloc(sizeof *mapping);
    if (mapping)
        mapping->run = (struct run){.start = start, .units = units_in(size), .state = RUN_MAPPING};
    if (!mapping || run_set_add(&mapped_runs, &mapping->run, true) != 0) {
        meta_free(mapping, sizeof *mapping);
        freed_release((struct range){start, start + mapped});
        return NULL;
    }
    used_bytes += size;
    set_sizes(mapping, size, mapped);
    take_in_fresh_pages(mapping, mapped - range_size(reused), size, request->zeroed);
    if (request->zeroed)
        sparse_clear(start, min_size(size, range_size(reused)));
    return &mapping->run;
}

void mapping_free(struct run *run)
{
    struct range range = extent_of((struct mapping *)run);
    run_set_remove(&mapped_runs, run);
    set_sizes((struct mapping *)run, 0, 0);
    meta_free(run, sizeof(struct mapping));
    freed_add(range);
}

static bool move_to_grow(struct mapping *mapping, struct range old, size_t mapped)
{
    lock_acquire(&moving_lock);
    run_set_remove(&mapped_runs, &mapping->run);
    char *start = remap(old, mapped);
    mapping->run.start = start ? start : mapping->run.start;
    run_set_add(&mapped_runs, &mapping->run, false);
    lock_release(&moving_lock);
    return start != NULL;
}

bool mapping_resize(struct run *run, size_t size)
{
    struct mapping *mapping = (struct mapping *)run;
    size = round_up(size, os_page_size());
    size_t old_size = run_size(run);
    struct range held = extent_of(mapping);
    size_t mapped = size < old_size ? size : mapping->mapped;
    if (size > mapped) {
        mapped = mapped_size_for(size);
        held.end += range_size(freed_take_at(held.end, mapped - range_size(held)));
    }
    bool is_resized = mapped <= range_size(held) || move_to_grow(mapping, held, mapped);
    set_sizes(mapping, is_resized ? size : old_size, is_resized ? mapped : range_size(held));
    if (mapped < range_size(held))
        freed_release((struct range){run_end(run), held.end});
    else if (is_resized)
        take_in_fresh_pages(mapping, mapped - range_size(held), size - old_size, false);
    return is_resized;
}

size_t mapping_size(const struct run *run)
{
    return ((const struct mapping *)run)->mapped;
}

size_t mapping_used_bytes(void)
{
    return used_bytes;
}

void mapping_for_each_lock(lock_step *step)
{
    step(&moving_lock);
    step(&mapped_runs.lock);
}
