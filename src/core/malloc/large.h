/* Large blocks: each is a run to itself. Up to CLASS_SIZE_LIMIT they may have the size of a class,
 * and then bins hold them like any other block. A class's run has one unit more, for colour. */
#ifndef CORE_MALLOC_LARGE_H
#define CORE_MALLOC_LARGE_H

#include "core/thread/thread.h"

/* Blocks above this size bypass the slabs. */
size_t large_threshold(void);

/* `request->size` is any size. `thread` is the caller's, or a stand-in. */
void *large_alloc(const struct thread *thread, const struct run_request *request);

/* Resizes without copying, and returns the block, which mremap may have moved; or NULL. */
void *large_resize(const struct thread *thread, struct slab *slab, size_t size);

/* Frees a block that has no class, and returns about its size. */
size_t large_release(struct slab *slab);

/* From now on, what the program advises or protects ends with blocks of at least this size. */
void large_fix_advice_threshold(size_t size);

#endif
