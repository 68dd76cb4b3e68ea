#include "core/pages/mapping.h"

#include "core/pages/account.h"
#include "core/pages/freed.h"
#include "core/pages/guess.h"
#include "core/pages/meta.h"
#include "core/pages/run_set.h"
#include "options/options.h"
#include "os/huge.h"

/* A block's colour and header take less than the first; from the second, a tile is a small share.
 */
#define SLIVER_SIZE (128 * KIB)
#define ROOMY_SIZE (16 * MIB)

struct mapping {
    union {
        struct run run;
        char header[RUN_HEADER_SIZE];
    };
    size_t mapped; /* at least the run's size; all of it is charged */
};

/* Held across mremap, so that fork and the leak search meet no run on its way. The kernel would
 * make other calls of mremap wait in any case. */
static struct lock moving_lock;

static struct lock mapping_lock; /* guards the rest */
static struct run_set taken;
static size_t used_bytes;
static struct usage mapping_reported;
static _Atomic size_t taken_count;

static void mapping_report_and_unlock(void)
{
    POKE(taken_count, taken.count);
    budget_report(&mapping_reported, (struct usage){.used = used_bytes});
    lock_release(&mapping_lock);
}

/* Whole huge pages, which the kernel then keeps aligned. */
static size_t mapped_size_for(size_t size)
{
    bool is_tight = option_get(OPTION_LIMIT) || os_address_limit() != SIZE_MAX;
    return round_up(size, is_tight ? os_page_size() : HUGE_PAGE_SIZE);
}

/* A power of two, with its colour, reaches just into another tile. That is worth a guess only if
 * the block grows in small steps, and so will soon fill it. */
static bool wastes_last_tile(size_t old_size, size_t size)
{
    return size < ROOMY_SIZE && size - old_size > HUGE_PAGE_SIZE / 2 &&
           (size - 1) % HUGE_PAGE_SIZE < SLIVER_SIZE;
}

/* `fresh` is the end of a mapping whose block has grown from `old_size` to `size`. */
static void take_in_fresh_pages(struct range fresh, size_t old_size, size_t size)
{
    budget_note_fresh(range_size(fresh));
    if (wastes_last_tile(old_size, size))
        fresh.end = align_down(fresh.end - 1, HUGE_PAGE_SIZE);
    guess_audit(range_size(fresh));
    /* The block may end anywhere in its last huge page. */
    struct range in_use = {fresh.start, fresh.end - os_page_size()};
    guess_carry_out(guess_make(in_use, range_shrink(fresh, HUGE_PAGE_SIZE), USE_BLOCK));
}

static struct range map_fresh(size_t size, const struct run_request *request)
{
    if (!account_charge(size))
        return (struct range){0};
    char *start =
        os_map(size, max_size(request->align, size % HUGE_PAGE_SIZE ? 0 : HUGE_PAGE_SIZE));
    if (!start) {
        account_refund(size);
        return (struct range){0};
    }
    huge_forbid(start, size);
    /* Advice splits a mapping, and mremap needs it whole again. The kernel joins only parts that
     * were written to as one. */
    *(volatile char *)start = 0;
    os_purge(start, min_size(size, HUGE_PAGE_SIZE));
    take_in_fresh_pages((struct range){start, start + size}, 0, request->size);
    return (struct range){start, start + size};
}

/* Returns the new start, or NULL. That happens where the program's advice has split the range. */
static char *remap(struct range range, size_t size)
{
    size_t fresh = size - range_size(range);
    if (!account_charge(fresh))
        return NULL;
    huge_forbid(range.start, range_size(range));
    char *start = os_remap(range.start, range_size(range), size);
    if (start)
        guess_move(range, start);
    else
        account_refund(fresh);
    return start;
}

static struct range reuse_freed(size_t size, const struct run_request *request)
{
    struct range range = freed_take(size, request->use);
    if (!range.start || range_size(range) == size)
        return range;
    char *start = remap(range, size);
    if (!start) {
        freed_release(range);
        return (struct range){0};
    }
    take_in_fresh_pages((struct range){start + range_size(range), start + size}, 0, request->size);
    return (struct range){start, start + size};
}

struct run *mapping_alloc(const struct run_request *request)
{
    size_t size = mapped_size_for(request->size);
    /* Fresh zeros cost nothing until they are touched; written ones cost memory. */
    bool may_reuse = !request->zeroed && request->align <= os_page_size();
    struct range range = may_reuse ? reuse_freed(size, request) : (struct range){0};
    if (!range.start && !(range = map_fresh(size, request)).start)
        return NULL;

    struct mapping *mapping = meta_alloc(sizeof *mapping);
    lock_acquire(&mapping_lock);
    bool is_listed = mapping && run_set_reserve(&taken);
    if (is_listed) {
        mapping->run.start = range.start;
        mapping->run.units = units_in(round_up(request->size, os_page_size()));
        mapping->run.state = RUN_MAPPING;
        mapping->mapped = size;
        run_set_add(&taken, &mapping->run);
        used_bytes += run_size(&mapping->run);
    }
    mapping_report_and_unlock();
    if (is_listed)
        return &mapping->run;
    meta_free(mapping, sizeof *mapping);
    freed_release(range);
    return NULL;
}

static struct range extent_of(const struct mapping *mapping)
{
    return (struct range){mapping->run.start, mapping->run.start + mapping->mapped};
}

void mapping_free(struct run *run)
{
    struct range range = extent_of((struct mapping *)run);
    lock_acquire(&mapping_lock);
    run_set_remove(&taken, run);
    used_bytes -= run_size(run);
    mapping_report_and_unlock();
    meta_free(run, sizeof(struct mapping));
    freed_add(range);
}

static bool grow(struct mapping *mapping, size_t size)
{
    size_t mapped = mapped_size_for(size);
    mapping->mapped += range_size(freed_take_at(extent_of(mapping).end, mapped - mapping->mapped));
    struct range old = extent_of(mapping);
    if (mapping->mapped == mapped)
        return true;

    lock_acquire(&moving_lock);
    lock_acquire(&mapping_lock);
    run_set_remove(&taken, &mapping->run);
    lock_release(&mapping_lock);
    char *start = remap(old, mapped);
    lock_acquire(&mapping_lock);
    mapping->run.start = start ? start : old.start;
    run_set_add(&taken, &mapping->run);
    lock_release(&mapping_lock);
    lock_release(&moving_lock);
    if (!start)
        return false;
    mapping->mapped = mapped;
    take_in_fresh_pages((struct range){start + range_size(old), start + mapped},
                        run_size(&mapping->run), size);
    return true;
}

bool mapping_resize(struct run *run, size_t size)
{
    struct mapping *mapping = (struct mapping *)run;
    size = round_up(size, os_page_size());
    if (size > mapping->mapped && !grow(mapping, size))
        return false;
    bool is_shrinking = size < run_size(run);
    lock_acquire(&mapping_lock);
    used_bytes += size - run_size(run);
    run->units = units_in(size);
    mapping_report_and_unlock();
    if (is_shrinking) {
        freed_release((struct range){run_end(run), extent_of(mapping).end});
        mapping->mapped = size;
    }
    return true;
}

/* ---- Looking ---- */

struct run *mapping_find(const void *address)
{
    return run_set_visit_at(&taken, &mapping_lock, address, NULL, NULL);
}

bool mapping_visit_run_at(const void *address, run_visitor *visit, void *context)
{
    return run_set_visit_at(&taken, &mapping_lock, address, visit, context) != NULL;
}

size_t mapping_size(const struct run *run)
{
    return ((const struct mapping *)run)->mapped;
}

size_t mapping_count(void)
{
    return PEEK(taken_count);
}

size_t mapping_used_bytes(void)
{
    lock_acquire(&mapping_lock);
    size_t bytes = used_bytes;
    lock_release(&mapping_lock);
    return bytes;
}

void mapping_for_each_run(run_visitor *visit, void *context)
{
    run_set_visit_all(&taken, &mapping_lock, visit, context);
}

void mapping_for_each_lock(lock_step *step)
{
    step(&moving_lock);
    step(&mapping_lock);
}
