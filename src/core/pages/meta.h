/* Memory for the allocator's own structures, kept apart from the program's blocks. Its lock is the
 * last in the lock order, so any layer may call this at any time. */
#ifndef CORE_PAGES_META_H
#define CORE_PAGES_META_H

#include "os/lock.h"

/* Zeroed memory that shares no cache line with other memory; or NULL. `size` is not 0. */
void *meta_alloc(size_t size);

/* Likewise, up to 128 KiB that will never be freed. */
void *meta_alloc_lasting(size_t size);

/* `size` is exactly what was asked for, and nothing beyond it has been written. The memory may be
 * unmapped at once. Ignores NULL. */
void meta_free(void *memory, size_t size);

/* Moves the contents to a larger place, zeroed beyond them. On failure `memory` stays valid. */
void *meta_grow(void *memory, size_t size, size_t new_size);

void meta_for_each_lock(lock_step *step);

#endif
