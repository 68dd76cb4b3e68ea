/* Runs that are mappings of their own: those too large for a segment, and those that keep growing,
 * which mremap moves without copying. */
#ifndef CORE_PAGES_MAPPING_H
#define CORE_PAGES_MAPPING_H

#include "core/pages/run_set.h"

/* If the request is for zeros, the run has them. */
struct run *mapping_alloc(const struct run_request *request);
void mapping_free(struct run *run);

/* May move the run. On failure it is unchanged. */
bool mapping_resize(struct run *run, size_t size);

/* A taken run may be shorter than its mapping. */
size_t mapping_size(const struct run *run);

size_t mapping_used_bytes(void);
void mapping_for_each_lock(lock_step *step);

#endif
