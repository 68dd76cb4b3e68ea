#include "core/pages/run_set.h"

#include "core/pages/meta.h"

#include <string.h>

#define ENTRY_SIZE sizeof(struct run *)

/* How many runs start at or before `address`. */
static size_t set_rank_of(const struct run_set *set, const void *address)
{
    size_t low = 0;
    size_t high = set->count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if ((uintptr_t)set->runs[middle]->start <= (uintptr_t)address)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

bool run_set_reserve(struct run_set *set)
{
    if (set->count + 1 < set->capacity)
        return true;
    size_t capacity = max_size(2 * set->capacity, CACHE_LINE / ENTRY_SIZE);
    struct run **runs = meta_grow(set->runs, set->capacity * ENTRY_SIZE, capacity * ENTRY_SIZE);
    if (!runs)
        return false;
    set->runs = runs;
    set->capacity = capacity;
    return true;
}

void run_set_add(struct run_set *set, struct run *run)
{
    size_t at = set_rank_of(set, run->start);
    memmove(set->runs + at + 1, set->runs + at, (set->count - at) * ENTRY_SIZE);
    set->runs[at] = run;
    set->count++;
}

void run_set_remove(struct run_set *set, const struct run *run)
{
    size_t after = set_rank_of(set, run->start);
    memmove(set->runs + after - 1, set->runs + after, (set->count - after) * ENTRY_SIZE);
    set->count--;
}

bool run_set_overlaps(const struct run_set *set, struct range range)
{
    size_t after = set_rank_of(set, range.end - 1);
    return after && (uintptr_t)run_end(set->runs[after - 1]) > (uintptr_t)range.start;
}

struct run *run_set_visit_at(const struct run_set *set, struct lock *lock, const void *address,
                             run_visitor *visit, void *context)
{
    lock_acquire(lock);
    size_t after = set_rank_of(set, address);
    struct run *run =
        after && run_contains(set->runs[after - 1], address) ? set->runs[after - 1] : NULL;
    if (run && visit)
        visit(run, context);
    lock_release(lock);
    return run;
}

void run_set_visit_all(const struct run_set *set, struct lock *lock, run_visitor *visit,
                       void *context)
{
    lock_acquire(lock);
    for (size_t i = 0; i < set->count; i++)
        visit(set->runs[i], context);
    lock_release(lock);
}
