#include "core/pages/freed.h"

#include "core/pages/account.h"
#include "core/pages/pages.h"
#include "os/memory.h"
#include "os/presence.h"

/* The most that are kept. */
enum { FREED_LIMIT = 32 };

/* The address is complemented, so that the search for leaks does not take it for a pointer.
 * There is no padding, since a compiler may copy an address into that. */
struct freed {
    uintptr_t hidden_start;
    size_t size;
    size_t is_tail; /* of one whose start was taken */
};

static struct lock freed_lock; /* guards the rest */
static struct freed freed[FREED_LIMIT];
static size_t freed_count;
static struct usage reported;
static _Atomic size_t dirty_bytes;

static void report_and_unlock(void)
{
    struct usage usage = {0};
    for (size_t i = 0; i < freed_count; i++)
        usage.dirty += freed[i].size;
    POKE(dirty_bytes, usage.dirty);
    policy_report(&reported, usage);
    lock_release(&freed_lock);
}

static struct range range_of(const struct freed *entry)
{
    return (struct range){(char *)~entry->hidden_start, (char *)~entry->hidden_start + entry->size};
}

void freed_release(struct range range)
{
    if (!range_size(range))
        return;
    policy_before_release(range);
    os_release(range.start, range_size(range));
    account_credit(range_size(range));
}

/* Keeps a freed mapping. If it was cut from a larger one whose tail is still here, the two are
 * merged. Other neighbours are not: the kernel has them as separate mappings, and mremap cannot
 * span two. */
static void keep(struct range range)
{
    lock_acquire(&freed_lock);
    for (size_t i = freed_count; i--;) {
        if (freed[i].is_tail && range_of(&freed[i]).start == range.end) {
            range.end += freed[i].size;
            freed[i] = freed[--freed_count];
        }
    }
    bool has_room = freed_count < FREED_LIMIT;
    if (has_room)
        freed[freed_count++] = (struct freed){~(uintptr_t)range.start, range_size(range), false};
    report_and_unlock();
    if (!has_room)
        freed_release(range);
}

/* A very large mapping is kept only if it was mostly written. Otherwise reuse would save few page
 * faults, and the scattered writes of its successive users would make more and more of it
 * resident. */
static bool was_mostly_written(struct range range)
{
    size_t huge_pages = range_size(range) / HUGE_PAGE_SIZE;
    return range_size(range) <= SEGMENT_RUN_LIMIT ||
           presence_count_written(range.start + huge_pages / 2 * HUGE_PAGE_SIZE, false) >=
               PRESENCE_MOST_SAMPLES;
}

void freed_add(struct range range)
{
    size_t admitted = was_mostly_written(range) ? policy_admit(range_size(range)) : 0;
    /* Half a block is worth keeping, but not a scrap of one. */
    if (admitted < range_size(range))
        admitted = admitted < range_size(range) / 2 ? 0 : round_down(admitted, HUGE_PAGE_SIZE);
    freed_release((struct range){range.start + admitted, range.end});
    if (admitted) {
        os_undo_advice(range.start, admitted);
        os_forbid_huge_pages(range.start, admitted);
        keep((struct range){range.start, range.start + admitted});
    }
}

/* Takes up to `size` bytes from the start of a freed mapping. The lock is held. */
static struct range take_from(struct freed *entry, size_t size, bool is_for_use)
{
    struct range range = range_of(entry);
    range.end = range.start + min_size(size, entry->size);
    entry->hidden_start = ~(uintptr_t)range.end;
    entry->size -= range_size(range);
    entry->is_tail = is_for_use;
    if (!entry->size)
        *entry = freed[--freed_count];
    return range;
}

enum choice { FOR_A_BLOCK, FOR_GROWTH, FOR_A_PURGE };

/* Lower is better; SIZE_MAX will not do. */
static size_t rank_of(const struct freed *entry, size_t size, enum choice choice)
{
    size_t largest_first = RUN_SIZE_LIMIT * 4 - entry->size;
    if (choice == FOR_A_BLOCK)
        return entry->size >= size ? entry->size : largest_first;
    if (choice == FOR_GROWTH) /* a tail is another block's room to grow */
        return entry->is_tail ? SIZE_MAX : largest_first;
    return entry->size;
}

static struct range take(size_t size, enum choice choice)
{
    struct freed *best = NULL;
    size_t best_rank = SIZE_MAX;
    if (!freed_bytes())
        return (struct range){0};
    lock_acquire(&freed_lock);
    for (struct freed *entry = freed; entry < freed + freed_count; entry++) {
        if (rank_of(entry, size, choice) < best_rank)
            best_rank = rank_of(best = entry, size, choice);
    }
    struct range range = best ? take_from(best, size, choice != FOR_A_PURGE) : (struct range){0};
    report_and_unlock();
    return range;
}

struct range freed_take(size_t size, enum run_use use)
{
    return take(size, use == USE_GROWING ? FOR_GROWTH : FOR_A_BLOCK);
}

struct range freed_take_at(const char *start, size_t size)
{
    struct range range = {0};
    lock_acquire(&freed_lock);
    for (size_t i = 0; i < freed_count && !range.start; i++)
        if (freed[i].is_tail && range_of(&freed[i]).start == start)
            range = take_from(&freed[i], size, true);
    report_and_unlock();
    return range;
}

size_t freed_give_back(size_t bytes)
{
    size_t done = 0;
    for (int tries = 0; done < bytes && freed_bytes() && tries < FREED_LIMIT; tries++) {
        size_t size = round_up(min_size(bytes - done, RUN_SIZE_LIMIT), HUGE_PAGE_SIZE);
        struct range range = take(size, FOR_A_PURGE);
        done += range_size(range);
        freed_release(range);
    }
    return done;
}

size_t freed_donate(struct range place)
{
    static _Atomic bool has_failed; /* each failure costs address space */
    struct range range = take(range_size(place), FOR_A_BLOCK);
    if (!range.start || PEEK(has_failed)) {
        freed_release(range);
        return 0;
    }
    policy_before_release(range);
    if (!os_move(range.start, range_size(range), place.start)) {
        POKE(has_failed, true);
        freed_release(range);
        return SIZE_MAX;
    }
    return range_size(range);
}

size_t freed_bytes(void)
{
    return PEEK(dirty_bytes);
}

void freed_for_each_lock(lock_step *step)
{
    step(&freed_lock);
}
