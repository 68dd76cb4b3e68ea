#include "pages/mapping.h"

#include "options/options.h"
#include "os/huge.h"
#include "pages/account.h"
#include "pages/guess.h"
#include "pages/meta.h"
#include "pages/run_set.h"

/* The most freed mappings that are kept. */
enum { FREED_LIMIT = 32 };

struct mapping {
    union {
        struct run run;
        char header[RUN_HEADER_SIZE];
    };
    size_t mapped; /* at least the run's size; all of it is charged */
};

/* The address is complemented, to be no reference in a leak search. */
struct freed {
    uintptr_t hidden_start;
    size_t size;
    bool is_offered;
    bool is_tail; /* of one whose start was taken */
};

/* Held across mremap, so that fork and the leak search meet no run on its way. The kernel would
 * make other calls of mremap wait in any case. */
static struct lock moving_lock;

static struct lock lock; /* guards the rest */
static struct run_set taken;
static struct freed freed[FREED_LIMIT];
static size_t freed_count, used_bytes;
static struct usage reported;
static _Atomic size_t taken_count, dirty_bytes;

static void report_and_unlock(void)
{
    struct usage usage = {.used = used_bytes};
    for (size_t i = 0; i < freed_count; i++) {
        usage.dirty += freed[i].size;
        usage.offered += freed[i].is_offered ? freed[i].size : 0;
    }
    POKE(dirty_bytes, usage.dirty);
    POKE(taken_count, taken.count);
    budget_report(&reported, usage);
    lock_release(&lock);
}

/* ---- Freed mappings ---- */

static struct range range_of(const struct freed *entry)
{
    return (struct range){(char *)~entry->hidden_start, (char *)~entry->hidden_start + entry->size};
}

static void release(struct range range)
{
    if (!range_size(range))
        return;
    /* At vm.max_map_count the kernel refuses to make a hole; then only the addresses are lost. */
    if (!os_unmap_in_steps(range.start, range_size(range))) {
        os_undo_advice(range.start, range_size(range));
        os_purge(range.start, range_size(range));
    }
    account_credit(range_size(range));
    guess_forget(range, range_size(range));
}

/* It joins its own tail again; but no other neighbour, since mremap would refuse the two. */
static void keep(struct range range, bool is_offered)
{
    lock_acquire(&lock);
    for (size_t i = freed_count; i-- && !is_offered;) {
        if (freed[i].is_tail && range_of(&freed[i]).start == range.end) {
            range.end += freed[i].size;
            freed[i] = freed[--freed_count];
        }
    }
    bool has_room = freed_count < FREED_LIMIT;
    if (has_room)
        freed[freed_count++] =
            (struct freed){~(uintptr_t)range.start, range_size(range), is_offered, false};
    report_and_unlock();
    if (!has_room)
        release(range);
}

static void retire(struct range range)
{
    size_t admitted = budget_admit(range_size(range));
    /* Half a block is worth keeping, but not a scrap of one. */
    if (admitted < range_size(range))
        admitted = admitted < range_size(range) / 2 ? 0 : round_down(admitted, HUGE_PAGE_SIZE);
    release((struct range){range.start + admitted, range.end});
    if (admitted) {
        os_undo_advice(range.start, admitted);
        huge_forbid(range.start, admitted);
        keep((struct range){range.start, range.start + admitted}, false);
    }
}

/* Takes up to `size` bytes from the start of a freed mapping. The lock is held. */
static struct range take_from(struct freed *entry, size_t size)
{
    struct range range = range_of(entry);
    range.end = range.start + min_size(size, entry->size);
    entry->hidden_start = ~(uintptr_t)range.end;
    entry->size -= range_size(range);
    entry->is_tail = true;
    if (!entry->size)
        *entry = freed[--freed_count];
    return range;
}

enum choice { FOR_A_BLOCK, FOR_GROWTH, FOR_A_PURGE, FOR_AN_OFFER };

/* Lower is better; SIZE_MAX will not do. */
static size_t rank_of(const struct freed *entry, size_t size, enum choice choice)
{
    size_t largest_first = RUN_SIZE_LIMIT * 4 - entry->size;
    if (choice == FOR_A_BLOCK)
        return entry->size >= size ? entry->size : largest_first;
    if (choice == FOR_GROWTH) /* a tail is another block's room to grow */
        return entry->is_tail ? SIZE_MAX : largest_first;
    return choice == FOR_AN_OFFER && entry->is_offered ? SIZE_MAX : entry->size;
}

/* The range may be shorter than `size`, or empty. */
static struct range take_freed(size_t size, enum choice choice)
{
    struct freed *best = NULL;
    size_t best_rank = SIZE_MAX;
    if (!mapping_dirty_bytes())
        return (struct range){0};
    lock_acquire(&lock);
    for (struct freed *entry = freed; entry < freed + freed_count; entry++) {
        if (rank_of(entry, size, choice) < best_rank)
            best_rank = rank_of(best = entry, size, choice);
    }
    struct range range = best ? take_from(best, size) : (struct range){0};
    report_and_unlock();
    return range;
}

static struct range take_freed_at(const char *start, size_t size)
{
    struct range range = {0};
    lock_acquire(&lock);
    for (size_t i = 0; i < freed_count && !range.start; i++)
        if (range_of(&freed[i]).start == start)
            range = take_from(&freed[i], size);
    report_and_unlock();
    return range;
}

size_t mapping_give_back(struct chore chore)
{
    size_t done = 0;
    while (done < chore.bytes) {
        size_t size = round_up(min_size(chore.bytes - done, RUN_SIZE_LIMIT), HUGE_PAGE_SIZE);
        struct range range =
            chore.is_offer ? take_freed(SIZE_MAX, FOR_AN_OFFER) : take_freed(size, FOR_A_PURGE);
        if (!range.start)
            break;
        done += range_size(range);
        if (chore.is_offer && os_offer(range.start, range_size(range)))
            keep(range, true);
        else
            release(range);
    }
    return done;
}

size_t mapping_donate(struct range place)
{
    static _Atomic bool has_failed; /* each failure costs address space */
    struct range range = take_freed(range_size(place), FOR_A_BLOCK);
    if (!range.start || PEEK(has_failed)) {
        release(range);
        return 0;
    }
    if (!os_move(range.start, range_size(range), place.start)) {
        POKE(has_failed, true);
        release(range);
        return SIZE_MAX;
    }
    guess_move(range, place.start);
    return range_size(range);
}

/* ---- Taken mappings ---- */

/* Whole huge pages, which the kernel then keeps aligned. */
static size_t mapped_size_for(size_t size)
{
    bool is_tight = option_get(OPTION_LIMIT) || os_address_limit() != SIZE_MAX;
    return round_up(size, is_tight ? os_page_size() : HUGE_PAGE_SIZE);
}

static void take_in_fresh_pages(struct range fresh)
{
    budget_note_fresh(range_size(fresh));
    guess_audit(range_size(fresh));
    /* The block may end anywhere in its last huge page. */
    struct range in_use = {fresh.start, fresh.end - os_page_size()};
    guess_carry_out(guess_make(in_use, range_shrink(fresh, HUGE_PAGE_SIZE), USE_BLOCK));
}

static struct range map_fresh(size_t size, size_t align)
{
    if (!account_charge(size))
        return (struct range){0};
    char *start = os_map(size, max_size(align, size % HUGE_PAGE_SIZE ? 0 : HUGE_PAGE_SIZE));
    if (!start) {
        account_refund(size);
        return (struct range){0};
    }
    huge_forbid(start, size);
    /* Advice splits a mapping, and mremap needs it whole again. The kernel joins only parts that
     * were written to as one. */
    *(volatile char *)start = 0;
    os_purge(start, min_size(size, HUGE_PAGE_SIZE));
    take_in_fresh_pages((struct range){start, start + size});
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

static struct range reuse_freed(size_t size, enum run_use use)
{
    struct range range = take_freed(size, use == USE_GROWING ? FOR_GROWTH : FOR_A_BLOCK);
    if (!range.start || range_size(range) == size)
        return range;
    char *start = remap(range, size);
    if (!start) {
        release(range);
        return (struct range){0};
    }
    take_in_fresh_pages((struct range){start + range_size(range), start + size});
    return (struct range){start, start + size};
}

struct run *mapping_alloc(const struct run_request *request)
{
    size_t size = mapped_size_for(request->size);
    /* Fresh zeros cost nothing until they are touched; written ones cost memory. */
    bool may_reuse = !request->zeroed && request->align <= os_page_size();
    struct range range = may_reuse ? reuse_freed(size, request->use) : (struct range){0};
    if (!range.start && !(range = map_fresh(size, request->align)).start)
        return NULL;

    struct mapping *mapping = meta_alloc(sizeof *mapping);
    lock_acquire(&lock);
    bool is_listed = mapping && run_set_reserve(&taken);
    if (is_listed) {
        mapping->run.start = range.start;
        mapping->run.units = units_in(round_up(request->size, os_page_size()));
        mapping->run.state = RUN_MAPPING;
        mapping->mapped = size;
        run_set_add(&taken, &mapping->run);
        used_bytes += run_size(&mapping->run);
    }
    report_and_unlock();
    if (is_listed)
        return &mapping->run;
    meta_free(mapping, sizeof *mapping);
    release(range);
    return NULL;
}

static struct range extent_of(const struct mapping *mapping)
{
    return (struct range){mapping->run.start, mapping->run.start + mapping->mapped};
}

void mapping_free(struct run *run)
{
    struct range range = extent_of((struct mapping *)run);
    lock_acquire(&lock);
    run_set_remove(&taken, run);
    used_bytes -= run_size(run);
    report_and_unlock();
    meta_free(run, sizeof(struct mapping));
    retire(range);
}

static bool grow(struct mapping *mapping, size_t mapped)
{
    mapping->mapped += range_size(take_freed_at(extent_of(mapping).end, mapped - mapping->mapped));
    struct range old = extent_of(mapping);
    if (mapping->mapped == mapped)
        return true;

    lock_acquire(&moving_lock);
    lock_acquire(&lock);
    run_set_remove(&taken, &mapping->run);
    lock_release(&lock);
    char *start = remap(old, mapped);
    lock_acquire(&lock);
    mapping->run.start = start ? start : old.start;
    run_set_add(&taken, &mapping->run);
    lock_release(&lock);
    lock_release(&moving_lock);
    if (!start)
        return false;
    mapping->mapped = mapped;
    take_in_fresh_pages((struct range){start + range_size(old), start + mapped});
    return true;
}

bool mapping_resize(struct run *run, size_t size)
{
    struct mapping *mapping = (struct mapping *)run;
    size = round_up(size, os_page_size());
    if (size > mapping->mapped && !grow(mapping, mapped_size_for(size)))
        return false;
    bool is_shrinking = size < run_size(run);
    lock_acquire(&lock);
    used_bytes += size - run_size(run);
    run->units = units_in(size);
    report_and_unlock();
    if (is_shrinking) {
        release((struct range){run_end(run), extent_of(mapping).end});
        mapping->mapped = size;
    }
    return true;
}

/* ---- Looking ---- */

struct run *mapping_find(const void *address)
{
    return run_set_visit_at(&taken, &lock, address, NULL, NULL);
}

bool mapping_visit_run_at(const void *address, run_visitor *visit, void *context)
{
    return run_set_visit_at(&taken, &lock, address, visit, context) != NULL;
}

size_t mapping_size(const struct run *run)
{
    return ((const struct mapping *)run)->mapped;
}

size_t mapping_count(void)
{
    return PEEK(taken_count);
}

size_t mapping_dirty_bytes(void)
{
    return PEEK(dirty_bytes);
}

size_t mapping_used_bytes(void)
{
    lock_acquire(&lock);
    size_t bytes = used_bytes;
    lock_release(&lock);
    return bytes;
}

void mapping_for_each_run(run_visitor *visit, void *context)
{
    run_set_visit_all(&taken, &lock, visit, context);
}

void mapping_for_each_lock(lock_step *step)
{
    step(&moving_lock);
    step(&lock);
}
