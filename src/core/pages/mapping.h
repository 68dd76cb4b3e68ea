/* Runs that are mappings of their own: those too large for a segment, and those that keep growing,
 * which mremap moves without copying. */
#ifndef CORE_PAGES_MAPPING_H
#define CORE_PAGES_MAPPING_H

#include "core/pages/run.h"
#include "os/lock.h"

/* If the request is for zeros, the run has them. */
struct run *mapping_alloc(const struct run_request *request);
void mapping_free(struct run *run);

/* May move the run. On failure it is unchanged. */
bool mapping_resize(struct run *run, size_t size);

/* The taken run that contains `address`, or NULL. */
struct run *mapping_find(const void *address);

/* A taken run may be shorter than its mapping. */
size_t mapping_size(const struct run *run);

/* Needs no lock. */
size_t mapping_count(void);

/* These mirror the calls of pages.h. */
size_t mapping_used_bytes(void);
bool mapping_visit_run_at(const void *address, run_visitor *visit, void *context);
void mapping_for_each_run(run_visitor *visit, void *context);
void mapping_for_each_lock(lock_step *step);

#endif
