/* Guarded blocks, which lie outside the heap. Each has a slot of a power of two of pages, in which
 * only its own pages are open, and it ends as close to the last page as its alignment allows:
 *
 *   | closed ... | margin | the program's bytes | margin | closed |
 *                ^ a page boundary                       ^ likewise
 *
 * Freeing closes them all, and slots are reused first in, first out. The label is kept apart, so
 * that it outlives the block. In a `struct tracked`, `slab` is NULL and the label's offset is 0. */
#ifndef TRACK_GUARD_H
#define TRACK_GUARD_H

#include "track/label.h"

/* False until the first guarded block. */
extern HIDDEN _Atomic bool guards_exist;

/* A block full of zeros; NULL if guarded blocks have had their share of what the system allows.
 * `align` is a power of two. The block does not count as live until guard_publish. */
char *guard_alloc(size_t size, size_t align);
void guard_publish(const struct tracked *tracked);

/* Fills in `tracked` for the block, live or freed, that is nearest to an address among the slots.
 * False for any other address. Takes no lock, so a signal handler may call it. */
bool guard_locate(const void *address, struct tracked *tracked);

/* The same, for the address of a live block only. */
static inline bool guard_find(const void *address, struct tracked *tracked)
{
    return UNLIKELY(PEEK(guards_exist)) && guard_locate(address, tracked) &&
           tracked->block == address && !(tracked->label.flags & LABEL_FREED);
}

/* Whether an address lies in a live block. */
bool guard_owns(const void *address);

/* The pages that are open while the block is live. */
struct range guard_pages_of(const struct tracked *tracked);

/* Of two threads that race, one gets false. */
bool guard_free(const struct tracked *tracked, stack_id freed_by);

/* Both call back with the lock held, so a live block stays open meanwhile. */
void guard_for_each_block(void (*visit)(const struct tracked *tracked, void *context),
                          void *context);
void guard_for_each_area(void (*visit)(struct range area, void *context), void *context);

/* The bytes that live blocks asked for; and the address space of all slots. */
size_t guard_used_bytes(void);
size_t guard_reserved_bytes(void);

void guard_for_each_lock(lock_step *step);

#endif
