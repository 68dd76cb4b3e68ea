/* Frees of other threads' blocks. They wait, marked, in the freeing thread's outbox, and go home in
 * a batch, under one acquisition of each owner's lock. */
#ifndef THREAD_OUTBOX_H
#define THREAD_OUTBOX_H

#include "thread/thread.h"

/* Blocks tend to arrive in the order in which their owner allocated them, still in its processor's
 * cache. Asking for the one so many places on hides the journey. */
enum { OUTBOX_LOOKAHEAD = 4 };

/* The part of `thread_cache` that the outbox may hold. */
size_t outbox_byte_limit(void);

/* Owner only. Sends the outbox off, and then pushes `block`, or sends it too. */
void outbox_flush(struct outbox *outbox, void *block, size_t size);

/* Any thread. Sends off what is in the outbox now. */
void outbox_rob(struct outbox *outbox);

/* Likewise for an outbox that has no owner, whose slots it then frees. */
void outbox_strip(struct outbox *outbox);

/* Returns marked blocks to their slabs, whoever owns those. Call with no thread's lock held. */
void outbox_send(void *const *blocks, size_t count);

/* Owner only. Marks a block and pushes it; or does neither and returns false, if it is time to
 * flush. */
ALWAYS_INLINE bool outbox_push(struct outbox *outbox, void *block, size_t size)
{
    if (UNLIKELY(size > outbox->room || !bin_push_block(&outbox->bin, block, mark_of(block))))
        return false;
    prefetch_for_write((uintptr_t)block + OUTBOX_LOOKAHEAD * size);
    outbox->room -= size;
    return true;
}

#endif
