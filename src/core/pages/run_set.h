/* Runs that lie outside segments, sorted by address. The caller provides the locking, and takes a
 * run out while its start changes. */
#ifndef CORE_PAGES_RUN_SET_H
#define CORE_PAGES_RUN_SET_H

#include "core/pages/run.h"
#include "os/lock.h"

struct run_set {
    struct run **runs; /* no two overlap */
    size_t count, capacity;
};

/* Makes room, so that the next run_set_add cannot fail, nor that of one run which is out. */
bool run_set_reserve(struct run_set *set);
void run_set_add(struct run_set *set, struct run *run);
void run_set_remove(struct run_set *set, const struct run *run);

bool run_set_overlaps(const struct run_set *set, struct range range);

/* Takes `lock`, and returns the run that contains `address`, or NULL. If there is one, and `visit`
 * is not NULL, calls that first. */
struct run *run_set_visit_at(const struct run_set *set, struct lock *lock, const void *address,
                             run_visitor *visit, void *context);
void run_set_visit_all(const struct run_set *set, struct lock *lock, run_visitor *visit,
                       void *context);

#endif
