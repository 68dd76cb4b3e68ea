/* A bin's owner against a thief: src/thread/bin.[ch], and thread_rob in src/thread/thread.c.
 * Planted in owner.pml: BUG_PUSH_WITHOUT_RELEASE. */
#include "lock.pml"
#include "owner.pml"

#define CLOSED 99
#define CALLS 5
#define ROBBERIES 2

byte bottom;
bool thread_lock, thief_is_done;

inline bin_pop(words)
{
    top = own[TOP];
#ifdef BUG_LOOK_BEFORE_LOWERING
    seen = bottom;
    store(TOP, top - words);
#else
    store(TOP, top - words);
    seen = bottom;
#endif
    if
    :: top - words < seen -> store(TOP, top)
    :: else ->
        for (i : top - words .. top - 1) { take(own[i], HELD) }
    fi
}

/* As thread_make_room and thread_prepare_refill call it. Keeps all, and closes the thief's gap. */
inline bin_drain()
{
#ifndef BUG_DRAIN_WITHOUT_LOCK
    lock_acquire(thread_lock);
#endif
    top = own[TOP] - floor;
    for (i : 0 .. top - 1) { store(i, own[floor + i]) }
    floor = 0;
    store(TOP, top);
    bottom = 0;
    fence();
#ifndef BUG_DRAIN_WITHOUT_LOCK
    lock_release(thread_lock)
#endif
}

active proctype owner()
{
    byte calls, block;
    short top, seen, i;
    do
    :: calls < CALLS ->
        if
        :: bin_pop(1)
        :: own[TOP] >= 2 -> bin_pop(2) /* cache_try_alloc_batch */
        :: own[TOP] < CAPACITY && (place[1] == HELD || place[2] == HELD || place[3] == HELD) ->
            choose_held(block);
            bin_push_block(block)
        :: floor > 0 -> bin_drain()
        fi;
        atomic { calls++; block = 0; top = 0; seen = 0; i = 0 }
    :: else -> break
    od;
    thief_is_done;
    assert_nothing_lost()
}

inline os_barrier_all_threads()
{
#ifdef BUG_NO_BARRIER
    skip
#else
    fence()
#endif
}

inline bin_steal()
{
    top = memory[TOP];
#ifdef BUG_REOPEN_EARLY
    bottom = floor;
#endif
    do
    :: floor < top -> take(memory[floor], SHELVED); floor++
    :: else -> break
    od;
    bottom = floor
}

active proctype thread_rob()
{
    byte round;
    short top;
    for (round : 1 .. ROBBERIES) {
        lock_acquire(thread_lock);
        if
        :: memory[TOP] > floor ->
            bottom = CLOSED; /* bin_close */
            if
            :: true -> os_barrier_all_threads(); bin_steal()
            :: true -> bottom = floor /* the kernel has no barrier: bin_reopen */
            fi
        :: else
        fi;
        atomic { lock_release(thread_lock); top = 0 }
    }
    thief_is_done = true
}
