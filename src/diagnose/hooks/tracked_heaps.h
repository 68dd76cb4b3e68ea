/* Private heaps that are inspected: those made while a mode is on, or under a memory checker.
 *
 * As in a pool, a freed block skips the quarantine and keeps its header, and is checked when it is
 * reused or its slab goes. A reset frees each block in that way. A failure sets errno, and each
 * call starts the stack trace at its caller. */
#ifndef DIAGNOSE_HOOKS_TRACKED_HEAPS_H
#define DIAGNOSE_HOOKS_TRACKED_HEAPS_H

#include "diagnose/debug/fault.h"
#include "objects/heap/heap.h"

slab_heap_t *tracked_heap_create(const char *name, const slab_heap_options_t *options);
size_t tracked_heap_reset(slab_heap_t *heap);
size_t tracked_heap_destroy(slab_heap_t *heap);

/* `align` is 0 or a power of two. */
void *tracked_heap_alloc(slab_heap_t *heap, size_t size, size_t align, bool zeroed);

/* For an address at which no block starts. Aborts unless it is a live tracked block's, of `heap`.
 */
void *tracked_heap_realloc(slab_heap_t *heap, void *address, size_t size);

/* For a live, plain block of an inspected heap. */
void *tracked_heap_realloc_plain(struct slab *slab, void *block, size_t size);

/* The rest of tracked_realloc, for a claimed block of a heap. */
void *tracked_heap_resize(struct tracked *old, size_t size, const struct occasion *occasion);

#endif
