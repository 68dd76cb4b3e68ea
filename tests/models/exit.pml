/* A struct thread passes from one thread to the next, and never has two users: registry_attach,
 * park_predecessor_on_this_stack and detach_at_exit in src/core/thread/registry.c.
 *
 * Threads run one after another on each stack. One may call free after its key destructors, as
 * glibc does for a detached thread; the key's value then survives into the stack's next thread.
 * Thread-local variables need not stay with the stack: in a library that dlopen loads, they are
 * allocated, and a thread on another stack may get their address next. */
#include "lock.pml"

#define STACKS 2
#define LIVES 2
#define STRUCTS 3 /* count from 1; 0 is the stand-in */

mtype = { SPARE, RUNNING, PARKED };
mtype state[STRUCTS + 1] = SPARE;
byte tls[STRUCTS + 1], user[STRUCTS + 1];
bool is_tls_taken[STACKS + 1]; /* by address, from 1 */
bool registry_lock;

inline park(parked)
{
    assert(state[parked] == RUNNING && user[parked] == 0);
    state[parked] = PARKED
}

inline registry_attach()
{
    lock_acquire(registry_lock);
    for (i : 1 .. STRUCTS) { /* park_predecessor_on_this_stack */
        if
        :: state[i] == RUNNING && tls[i] == my_tls -> park(i)
        :: true /* it is not among the recent ones */
        fi
    }
    if /* find_or_make_thread */
    :: state[1] != RUNNING -> this_thread = 1
    :: state[2] != RUNNING -> this_thread = 2
    :: state[3] != RUNNING -> this_thread = 3
    :: else /* no memory */
    fi;
    if
    :: this_thread ->
        atomic { assert(user[this_thread] == 0); user[this_thread] = me }
        state[this_thread] = RUNNING;
#ifdef BUG_TLS_AFTER_UNLOCK
        lock_release(registry_lock);
        tls[this_thread] = my_tls;
#else
        tls[this_thread] = my_tls;
        lock_release(registry_lock);
#endif
        key = this_thread
    :: else -> lock_release(registry_lock)
    fi
}

inline detach_at_exit()
{
#ifdef BUG_TRUST_THE_KEY
    i = key;
#else
    i = this_thread;
#endif
    d_step { user[this_thread] = 0; this_thread = 0; key = 0 }
    if
    :: i -> lock_acquire(registry_lock); park(i); lock_release(registry_lock)
    :: else
    fi
}

active [STACKS] proctype stack()
{
    byte me, my_tls, this_thread, key, i;
    for (me : _pid * LIVES + 1 .. _pid * LIVES + LIVES) {
        atomic {
            if :: !is_tls_taken[1] -> my_tls = 1 :: !is_tls_taken[2] -> my_tls = 2 fi;
            is_tls_taken[my_tls] = true
        }
        if :: true -> registry_attach() :: true fi;
        if :: key -> detach_at_exit() :: else fi;
        if :: true -> registry_attach() :: true fi; /* too late for a destructor */
        d_step { user[this_thread] = 0; is_tls_taken[my_tls] = false; this_thread = 0; i = 0 }
    }
}
