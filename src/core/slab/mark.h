/* A free block of malloc's starts with its mark, twice:
 *
 *   mark_secret ^ the block's address ^ (its holder's number << 32)
 *
 * The holder is the thread that last put it in a bin. A live block may hold any bytes, marks too,
 * since compilers copy unset fields from registers and old memory. So a mark only raises a
 * suspicion, and says where to look: the holder's bin and the slab's bitmap decide. */
#ifndef CORE_SLAB_MARK_H
#define CORE_SLAB_MARK_H

#include "base/base.h"

enum { MARK_HOLDER_SHIFT = 32, NO_HOLDER = 0 };

extern HIDDEN uintptr_t mark_secret;

/* A stray write most often lands on the first, and so spares the second for `free` to see. */
struct marks {
    uintptr_t against_writes, against_frees;
};

static inline uintptr_t mark_key_of(size_t holder)
{
    return mark_secret ^ (uintptr_t)holder << MARK_HOLDER_SHIFT;
}

ALWAYS_INLINE uintptr_t mark_of(const void *block, uintptr_t key)
{
    uintptr_t mark = key ^ (uintptr_t)block;
    KEEP_IN_REGISTER(mark); /* free both compares and stores it */
    return mark;
}

ALWAYS_INLINE void mark_write(void *block, uintptr_t key)
{
    uintptr_t mark = mark_of(block, key);
    ((struct marks *)block)->against_writes = mark;
    KEEP_IN_REGISTER(mark); /* two plain stores are cheaper than building a vector */
    ((struct marks *)block)->against_frees = mark;
}

/* Returns false, and erases nothing, if the two copies differ. */
ALWAYS_INLINE bool mark_erase(void *block)
{
    struct marks *marks = block;
    if (UNLIKELY(marks->against_writes != marks->against_frees))
        return false;
    *marks = (struct marks){0};
    return true;
}

/* Any holder's key will do. */
ALWAYS_INLINE bool mark_is_suspected(const void *block, uintptr_t key)
{
    return (uint32_t)((const struct marks *)block)->against_frees == (uint32_t)mark_of(block, key);
}

/* Of a block that is suspected; it may be any number. */
static inline size_t mark_holder(const void *block)
{
    return (((const struct marks *)block)->against_frees ^ (uintptr_t)block ^ mark_secret) >>
           MARK_HOLDER_SHIFT;
}

/* Of a block that is known to be free. */
ALWAYS_INLINE bool mark_is_intact(const void *block, uintptr_t key)
{
    const struct marks *marks = block;
    return marks->against_writes == marks->against_frees && mark_is_suspected(block, key);
}

#endif
