/* Large blocks: each is a run to itself. Up to CLASS_SIZE_LIMIT they may have the size of a class,
 * and then a thread's bins hold them like any other block. */
#ifndef HEAP_LARGE_H
#define HEAP_LARGE_H

#include "thread/thread.h"

/* Blocks above this size bypass the slabs. */
size_t large_threshold(void);

/* `request->size` is any size. `thread` is the caller's, or a stand-in. */
void *large_alloc(const struct thread *thread, const struct run_request *request);

/* Resizes without copying, and returns the block, which mremap may have moved; or NULL. */
void *large_resize(const struct thread *thread, struct slab *slab, size_t size);

#endif
