#include "core/pages/foreign.h"

#include "core/pages/run_set.h"

#include <errno.h>

static struct lock foreign_lock;
static struct run_set runs;

/* All the runs lie between these, which lets most lookups skip the lock. */
static _Atomic uintptr_t lowest, highest;

static void update_bounds(void)
{
    POKE(lowest, runs.count ? (uintptr_t)runs.runs[0]->start : 0);
    POKE(highest, runs.count ? (uintptr_t)run_end(runs.runs[runs.count - 1]) : 0);
}

int foreign_add(struct run *run, char *start, size_t size)
{
    run->start = start;
    run->units = units_in(size);
    run->state = RUN_FOREIGN;
    lock_acquire(&foreign_lock);
    int error = run_set_overlaps(&runs, (struct range){start, start + size}) ? EINVAL
                : run_set_reserve(&runs)                                     ? 0
                                                                             : ENOMEM;
    if (!error)
        run_set_add(&runs, run);
    update_bounds();
    lock_release(&foreign_lock);
    return error;
}

void foreign_remove(struct run *run)
{
    lock_acquire(&foreign_lock);
    run_set_remove(&runs, run);
    update_bounds();
    lock_release(&foreign_lock);
}

void foreign_move(struct run *run, char *start, size_t size)
{
    lock_acquire(&foreign_lock);
    run->start = start;
    run->units = units_in(size);
    lock_release(&foreign_lock);
}

struct run *foreign_find(const void *address)
{
    if (LIKELY((uintptr_t)address >= PEEK(highest) || (uintptr_t)address < PEEK(lowest)))
        return NULL;
    return run_set_visit_at(&runs, &foreign_lock, address, NULL, NULL);
}

bool foreign_visit_run_at(const void *address, run_visitor *visit, void *context)
{
    return run_set_visit_at(&runs, &foreign_lock, address, visit, context) != NULL;
}

void foreign_for_each_run(run_visitor *visit, void *context)
{
    run_set_visit_all(&runs, &foreign_lock, visit, context);
}

void foreign_for_each_lock(lock_step *step)
{
    step(&foreign_lock);
}
