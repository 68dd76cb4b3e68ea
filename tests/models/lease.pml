/* Two users of a private heap and a trim: src/objects/heap/lease.[ch]. A user's `busy_with` passes
 * through a store buffer. */
#include "lock.pml"

#define NOBODY 2
#define CALLS 3

byte holder = 0, recalled = NOBODY;
bool busy[2];     /* in memory */
bool buffered[2]; /* a store of true that has not got there yet */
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

inline lease_recall()
{
    if
    :: holder != NOBODY -> atomic { recalled = holder; holder = NOBODY }
    :: else
    fi
}

inline lease_end()
{
    lease_recall();
    if
    :: recalled != NOBODY ->
#ifndef BUG_NO_BARRIER
        flush(0); flush(1);
#endif
#ifndef BUG_NO_WAIT
        !busy[WORD(recalled)];
#endif
        recalled = NOBODY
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
        :: true -> lease_end(); holder = _pid; use_bins() /* a takeover */
        :: true /* it goes to the shelf */
        fi;
        lock_release(heap_lock)
    }
}

active proctype trim()
{
    lock_acquire(heap_lock);
    lease_recall();
    lock_release(heap_lock);
    lock_acquire(heap_lock); /* quota_shed */
    lease_end();
    use_bins();
    lock_release(heap_lock)
}
