/* Runs that are mappings of their own: those too large for a segment, and those that keep growing,
 * which mremap moves without copying. A freed mapping is kept for reuse while the budget allows. */
#ifndef PAGES_MAPPING_H
#define PAGES_MAPPING_H

#include "os/lock.h"
#include "pages/budget.h"
#include "pages/run.h"

/* Fills `zeros` with a part of the run that is known to be zero. */
struct run *mapping_alloc(const struct run_request *request, struct range *zeros);
void mapping_free(struct run *run);

/* May move the run. On failure it is unchanged. */
bool mapping_resize(struct run *run, size_t size);

/* The taken run that contains `address`, or NULL. */
struct run *mapping_find(const void *address);

size_t mapping_count(void);
size_t mapping_used_bytes(void);
size_t mapping_dirty_bytes(void);

/* Whether a taken run of this kind lies in the range. */
bool mapping_overlaps(struct range range);

/* These mirror the calls of pages.h. */
bool mapping_visit_run_at(const void *address, run_visitor *visit, void *context);
void mapping_trim(void);
void mapping_end_period(bool was_idle);
bool mapping_purge_stale(size_t most);
void mapping_for_each_run(run_visitor *visit, void *context);
void mapping_for_each_lock(lock_step *step);

#endif
