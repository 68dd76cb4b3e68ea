/* Runs in memory that the program lends to a pool. That memory may itself be one of our blocks, so
 * a lookup asks here first. */
#ifndef CORE_PAGES_FOREIGN_H
#define CORE_PAGES_FOREIGN_H

#include "core/pages/run.h"
#include "os/lock.h"

/* Fills in a header and makes it known. Returns 0, ENOMEM, or EINVAL if the memory is already lent.
 * `size` is a multiple of UNIT_SIZE. */
int foreign_add(struct run *run, char *start, size_t size);
void foreign_remove(struct run *run);

/* Changes a run's extent, which may be empty. The runs must keep their order, and not overlap. */
void foreign_move(struct run *run, char *start, size_t size);

/* These mirror the calls of pages.h. */
struct run *foreign_find(const void *address);
bool foreign_visit_run_at(const void *address, run_visitor *visit, void *context);
void foreign_for_each_run(run_visitor *visit, void *context);
void foreign_for_each_lock(lock_step *step);

#endif
