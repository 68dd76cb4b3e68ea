/* All the arenas. Every thread starts in the first, and moves on only when it keeps finding that
 * one's lock taken. */
#ifndef PAGES_ARENAS_H
#define PAGES_ARENAS_H

#include "pages/arena.h"

/* At most one arena for each processor, and this many in all. */
enum { ARENA_LIMIT = 16 };

extern HIDDEN struct arena arenas[ARENA_LIMIT];

/* The highest index that a thread has moved to. */
extern HIDDEN _Atomic size_t arenas_last;

/* Locks the calling thread's arena, and returns it. */
struct arena *arenas_lock_home(void);

static inline struct arena *arenas_lock_of(const struct run *run)
{
    struct arena *arena = segment_around(run)->arena;
    lock_acquire(&arena->lock);
    return arena;
}

static inline size_t arenas_in_use(void)
{
    return PEEK(arenas_last) + 1;
}

#define ARENAS_FOR_EACH(arena) \
    for (struct arena * (arena) = arenas; (arena) < arenas + arenas_in_use(); (arena)++)

#endif
