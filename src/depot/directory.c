#include "depot/directory.h"

#include "pages/meta.h"

#include <limits.h>
#include <pthread.h>

enum { FIRST_CAPACITY = 512 };

/* One of the calling thread's visits in progress, which nest when a callback allocates. */
struct visit {
    struct depot *depot;
    struct visit *outer;
};

static struct lock lock;       /* guards the rest, and each depot's `is_shown` and `pins` */
static struct depot **entries; /* by number; a depot has one for each class */
static size_t capacity;
static size_t lowest_free;
static _Atomic uint32_t visits_ended; /* a futex for those who wait to destroy */
static THREAD_LOCAL struct visit *innermost_visit;

/* The first of `count` free entries in a row; they may reach beyond the capacity. Low numbers keep
 * the threads' tables of magazines short. */
static size_t find_gap(size_t count)
{
    while (lowest_free < capacity && entries[lowest_free])
        lowest_free++;
    size_t start = lowest_free;
    for (size_t at = start; at < start + count && at < capacity; at++)
        if (entries[at])
            start = at + 1;
    return start;
}

static bool grow_entries(void)
{
    size_t wanted = max_size(2 * capacity, FIRST_CAPACITY);
    struct depot **grown = wanted <= TAG_OWNER_LIMIT ? meta_grow(entries, capacity * sizeof(void *),
                                                                 wanted * sizeof(void *))
                                                     : NULL;
    if (!grown)
        return false;
    entries = grown;
    capacity = wanted;
    return true;
}

bool directory_reserve(struct depot *depot)
{
    lock_acquire(&lock);
    depot->number = find_gap(depot->class_count);
    bool has_room = depot->number + depot->class_count <= capacity || grow_entries();
    for (size_t i = 0; has_room && i < depot->class_count; i++)
        entries[depot->number + i] = depot;
    lock_release(&lock);
    return has_room;
}

void directory_show(struct depot *depot)
{
    lock_acquire(&lock);
    depot->is_shown = true;
    lock_release(&lock);
}

void directory_hide(struct depot *depot)
{
    lock_acquire(&lock);
    depot->is_shown = false;
    while (depot->pins) {
        uint32_t seen = visits_ended;
        lock_release(&lock);
        futex_wait(&visits_ended, seen, 0);
        lock_acquire(&lock);
    }
    lock_release(&lock);
}

void directory_release(struct depot *depot)
{
    lock_acquire(&lock);
    for (size_t i = 0; i < depot->class_count; i++)
        entries[depot->number + i] = NULL;
    lowest_free = min_size(lowest_free, depot->number);
    lock_release(&lock);
}

/* The depot whose number this is, or NULL. */
static struct depot *depot_numbered(size_t number)
{
    return entries[number] && entries[number]->number == number ? entries[number] : NULL;
}

void directory_for_each(depot_visitor *visit, void *context)
{
    /* A thread that was cancelled in a callback would leave its pin for ever. */
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    lock_acquire(&lock);
    for (size_t number = 0; number < capacity; number++) {
        struct depot *depot = depot_numbered(number);
        if (!depot || !depot->is_shown)
            continue;
        struct visit current = {depot, innermost_visit};
        innermost_visit = &current;
        depot->pins++;
        lock_release(&lock);

        visit(depot, context);

        lock_acquire(&lock);
        innermost_visit = current.outer;
        if (--depot->pins == 0 && !depot->is_shown) {
            visits_ended++;
            futex_wake(&visits_ended, INT_MAX);
        }
    }
    lock_release(&lock);
    pthread_setcancelstate(cancel_state, NULL);
}

void directory_for_own_lock(lock_step *step)
{
    step(&lock);
}

void directory_for_each_depot_lock(lock_step *step)
{
    for (size_t number = 0; number < capacity; number++)
        if (depot_numbered(number))
            step(&entries[number]->lock);
}

void directory_forget_other_visitors(void)
{
    for (size_t number = 0; number < capacity; number++)
        if (entries[number] && entries[number]->pins)
            entries[number]->pins = 0;
    for (struct visit *visit = innermost_visit; visit; visit = visit->outer)
        visit->depot->pins++;
}
