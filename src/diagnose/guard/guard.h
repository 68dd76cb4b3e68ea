/* Guarded blocks, which lie outside the heap. Each has a slot of a power of two of pages, in which
 * only its own pages are open, and it ends as close to the last page as its alignment allows:
 *
 *   | closed ... | margin | the program's bytes | margin | closed |
 *                ^ a page boundary                       ^ likewise
 *
 * Freeing closes them all. The header is kept apart, so that it outlives the block.
 * In a `struct tracked`, `slab` is NULL and the header's offset is 0. */
#ifndef DIAGNOSE_GUARD_GUARD_H
#define DIAGNOSE_GUARD_GUARD_H

#include "diagnose/guard/guard_slots.h"

/* A block full of zeros; NULL if guarded blocks have had their share of what the system allows.
 * `align` is a power of two. The block does not count as live until guard_publish. */
char *guard_alloc(size_t size, size_t align);

/* As guard_locate, for the address of a live block only. */
static inline bool guard_find(const void *address, struct tracked *tracked)
{
    return UNLIKELY(PEEK(guards_exist)) && guard_locate(address, tracked) &&
           tracked->block == address && !(tracked->header.flags & HEADER_FREED);
}

/* Whether an address lies in a live block. */
bool guard_owns(const void *address);

/* The pages that are open while the block is live. */
struct range guard_pages_of(const struct tracked *tracked);

/* Of two threads that race, one gets false. */
bool guard_free(const struct tracked *tracked, stack_id freed_by);

/* The bytes that live blocks asked for. */
size_t guard_used_bytes(void);

#endif
