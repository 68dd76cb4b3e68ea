/* Two users of a private heap, and a trim or decay: src/objects/heap/lease.[ch]. A user's
 * `busy_with` passes through a store buffer. */
#include "lock.pml"

#define NOBODY 2
#define CALLS 3

byte holder = 0, recalled = NOBODY;
bool busy[2];     /* in memory */
bool buffered[2]; /* a store of true that has not got there yet */
bool has_passed;  /* barrier_has_passed, of the lease's ticket */
bool heap_lock;
byte in_bins;

#ifdef BUG_SHARED_BUSY_WORD
#define WORD(thread) 0
#else
#define WORD(thread) thread
#endif

inline flush(thread)
{
    atomic { busy[WORD(thread)] = busy[WORD(thread)] || buffered[thread]; buffered[thread] = false }
}

inline use_bins()
{
    in_bins++;
    assert(in_bins == 1);
    in_bins--
}

/* A system call, or enough time. It may be another caller's. */
inline barrier()
{
#ifdef BUG_NO_BARRIER
    has_passed = true
#else
    atomic { flush(0); flush(1); has_passed = true }
#endif
}

inline lease_recall()
{
    if
    :: holder != NOBODY ->
#ifdef BUG_ONE_TICKET_FOR_TWO_RECALLS
        atomic { recalled = holder; holder = NOBODY }
#else
        atomic { recalled = holder; holder = NOBODY; has_passed = false }
#endif
    :: else
    fi
}

/* Leaves `recalled` set if it gives up. */
inline lease_end()
{
    lease_recall();
    if
    :: recalled != NOBODY ->
        if :: !has_passed -> barrier() :: else fi;
        if
#ifdef BUG_NO_WAIT
        :: recalled = NOBODY
#else
        :: !busy[WORD(recalled)] -> recalled = NOBODY
#endif
        :: busy[WORD(recalled)] /* for a second */
        fi
    :: else
    fi
}

active [2] proctype user()
{
    byte calls, seen;
    for (calls : 1 .. CALLS) {
#ifdef BUG_LOOK_BEFORE_BUSY
        seen = holder;
        buffered[_pid] = true;
#else
        buffered[_pid] = true; /* lease_enter */
        if :: flush(_pid) :: skip fi;
        seen = holder;
#endif
        if :: seen == _pid -> use_bins() :: else fi;
        atomic { buffered[_pid] = false; busy[WORD(_pid)] = false } /* lease_leave */

        lock_acquire(heap_lock); /* lease_apply */
        if
        :: holder == _pid || recalled == _pid || (holder == NOBODY && recalled == NOBODY) ->
            recalled = NOBODY; holder = _pid; use_bins()
        :: true -> /* a takeover */
            lease_end();
            if :: recalled == NOBODY -> holder = _pid; use_bins() :: else fi
        :: true /* it goes to the shelf */
        fi;
        lock_release(heap_lock)
    }
}

/* heap_decay takes the same steps, but only if the lease has lapsed. */
active proctype trim()
{
    lock_acquire(heap_lock);
    lease_recall();
    lock_release(heap_lock);
    if :: barrier() :: skip fi; /* flush_all's, or the time until the next period */
    lock_acquire(heap_lock);    /* quota_shed */
    lease_end();
    if :: recalled == NOBODY -> use_bins() :: else fi;
    lock_release(heap_lock)
}
