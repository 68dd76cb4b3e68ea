/* malloc's calls, while a mode is on or when they meet a tracked block. Each starts the stack trace
 * at its caller, so the api layer reaches them by tail calls. A failure sets errno. */
#ifndef DIAGNOSE_HOOKS_TRACKED_BLOCKS_H
#define DIAGNOSE_HOOKS_TRACKED_BLOCKS_H

#include "diagnose/blocks/header.h"
#include "diagnose/debug/fault.h"
#include "objects/zone/zone.h"

/* An offset has 32 bits. Blocks that are aligned to more stay plain. */
#define TRACKED_ALIGN_LIMIT (1 * GIB)

/* `align` is 0 or a power of two. */
void *tracked_alloc(size_t size, size_t align, bool zeroed);

/* For a live, plain block of malloc's, which may become a tracked one. `size` is not 0. */
void *tracked_realloc_plain(struct slab *slab, void *block, size_t size);

/* These are for an address at which no block starts. They abort unless it is a live tracked
 * block's or object's. `owner` is the cache or pool that the program named, or NULL. */
void *tracked_realloc(void *address, size_t size);
void tracked_free(void *address, size_t stated_size, const struct zone *owner);
size_t tracked_usable_size(const void *address);

/* The same as tracked_alloc and tracked_free, for C++'s operators. */
void *tracked_alloc_as(size_t size, size_t align, enum call_family family);
void tracked_free_as(void *address, size_t stated_size, enum call_family family);

/* Before a trim. */
void tracked_release_freed(void);

/* ---- Steps that private heaps share ---- */

/* Poisons and seals a new block, and returns the program's address. `initialized` bytes of it are
 * to be left as they are. */
void *tracked_hand_out(const struct tracked *tracked, size_t initialized);

/* Checks the block, and makes the caller the only one who may free it. */
void tracked_claim(const void *address, struct tracked *tracked, const struct occasion *occasion);
void tracked_free_claimed(struct tracked *tracked, const struct occasion *occasion);

#endif
