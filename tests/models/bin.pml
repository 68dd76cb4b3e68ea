/* A bin's owner against its thieves: src/core/thread/bin.[ch], src/core/thread/flush.c, and thread_flush in
 * src/core/thread/thread.c. Planted in owner.pml: BUG_PUSH_WITHOUT_RELEASE. */
#include "lock.pml"
#include "owner.pml"

#define CLOSED 99
#define CALLS 3
#define THIEF_STEPS 4

byte bottom;
bool thread_lock, is_open = true;
bool is_victim, needs_barrier, is_safe; /* under decay's lock */
bool thief_is_done;

#define bin_close() bottom = CLOSED
#define bin_reopen() bottom = floor

/* ---- The owner ---- */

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

inline flush_open()
{
    if
    :: !is_open -> bin_reopen(); is_open = true
    :: else
    fi
}

/* Keeps every block, and closes the thief's gap. */
inline bin_drain()
{
    if
    :: floor > 0 ->
        top = own[TOP] - floor;
        for (i : 0 .. top - 1) { store(i, own[floor + i]) }
        floor = 0;
        store(TOP, top);
        bottom = 0
    :: else
    fi
}

/* thread_make_room and thread_drain begin the same way. */
inline thread_prepare_refill()
{
#ifndef BUG_DRAIN_WITHOUT_LOCK
    lock_acquire(thread_lock);
#endif
#ifndef BUG_DRAIN_WITHOUT_OPENING
    flush_open();
#endif
    bin_drain();
#ifndef BUG_DRAIN_WITHOUT_LOCK
    atomic { fence(); lock_release(thread_lock) }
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
        :: floor > 0 || !is_open -> thread_prepare_refill()
        fi;
        atomic { calls++; block = 0; top = 0; seen = 0; i = 0 }
    :: else -> break
    od;
    thief_is_done;
    assert_nothing_lost()
}

/* ---- The thieves ---- */

inline os_barrier_all_threads(has_worked)
{
    if
#ifdef BUG_NO_BARRIER
    :: has_worked = true
#else
    :: atomic { fence(); has_worked = true }
#endif
    :: has_worked = false /* the kernel has none */
    fi
}

inline bin_flush()
{
    top = memory[TOP];
    do
    :: atomic { floor < top -> take(memory[floor], SHELVED); floor++ }
    :: else -> break
    od
}

/* The bin stays closed after the lock is released. */
inline close_next()
{
    atomic { lock_acquire(thread_lock); bin_close() }
    atomic {
        is_open = false;
        lock_release(thread_lock);
#ifdef BUG_ONE_BARRIER_FOR_TWO_CLOSINGS
        needs_barrier = needs_barrier || !is_victim;
#else
        needs_barrier = true;
#endif
        is_victim = true
    }
}

inline rob_next()
{
    atomic { lock_acquire(thread_lock); is_victim = false }
    if
#ifdef BUG_STEAL_AFTER_REOPENING
    :: is_safe -> bin_flush()
#else
    :: is_safe && !is_open -> bin_flush()
#endif
    :: else
    fi;
    lock_release(thread_lock)
}

inline thread_flush()
{
    lock_acquire(thread_lock);
    if
    :: memory[TOP] > floor ->
        bin_close();
        os_barrier_all_threads(may_steal);
        if :: may_steal -> bin_flush() :: else fi;
#ifdef BUG_REOPEN_A_VICTIM
        bin_reopen()
#else
        if :: is_open -> bin_reopen() :: else fi
#endif
    :: else
    fi;
    lock_release(thread_lock)
}

/* Decay's lock orders the steps of robberies, and the thread's lock covers all of thread_flush, so
 * one process stands for every thief. A robbery may begin before the last has ended. */
active proctype thief()
{
    byte steps;
    bool may_steal;
    short top;
    do
    :: steps < THIEF_STEPS ->
        if
        :: is_open -> close_next()
        :: needs_barrier -> os_barrier_all_threads(is_safe); needs_barrier = false
        :: is_victim && !needs_barrier -> rob_next()
        :: thread_flush()
        fi;
        atomic { steps++; may_steal = false; top = 0 }
    :: else -> break
    od;
    thief_is_done = true
}
