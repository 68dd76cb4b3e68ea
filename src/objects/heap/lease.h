/* A lease: one thread's right to use a heap's bins and bump ranges with no lock and no atomic
 * read-modify-write. Whoever holds the heap's lock can end it, and pays for both sides:
 *
 *   the holder, on a fast path              another thread, with the lock
 *     busy_with = lease                       holder = NULL
 *     compiler barrier                        a barrier on all threads (os/barrier.h)
 *     if holder is this thread: go on         wait while busy_with == lease
 *     busy_with = NULL
 *
 * Either the holder sees that the lease is gone, or the other sees it busy. `busy_with` is the
 * thread's own word, so one that has lost the lease cannot disturb its successor. */
#ifndef OBJECTS_HEAP_LEASE_H
#define OBJECTS_HEAP_LEASE_H

#include "core/thread/thread.h"

/* Under the heap's lock, but the fast paths read `holder`. All zeros is a lease that is free.
 * Invariant: at most one of `holder` and `recalled` is set. */
struct lease {
    _Atomic(struct thread *) holder;
    struct thread *recalled;      /* was the holder, and may not have noticed yet */
    struct barrier_ticket ticket; /* drawn at the recall; once it has passed, `recalled` knows */

    const struct thread *applicant; /* the last thread to call without the lease */
    uint32_t applications;          /* how often it has, with no other's call between */
    uint8_t takeovers;
    uint8_t terms_left; /* so many more resets will leave it free */
    uint16_t sleeps;    /* spent waiting for `recalled` */
};

/* Whether the caller may go on. lease_leave follows in either case, and nothing between the two may
 * wait for another thread. */
ALWAYS_INLINE bool lease_enter(const struct lease *lease, struct thread *thread)
{
    atomic_store_explicit(&thread->busy_with, lease, memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
    return PEEK(lease->holder) == thread;
}

/* This release and the one above pair with lease_end. */
ALWAYS_INLINE void lease_leave(struct thread *thread)
{
    atomic_store_explicit(&thread->busy_with, NULL, memory_order_release);
}

/* ---- These need the heap's lock ---- */

/* Whether the caller has the lease, or can have it: it is free, or the caller has long been the
 * only one to come for the lock. */
bool lease_apply(struct lease *lease);

/* The first half of lease_end. Many recalls can share one barrier. A holder that calls again
 * before the second half gets its lease back. */
void lease_recall(struct lease *lease);

/* Whether lease_end would neither wait nor make a system call. */
bool lease_has_lapsed(const struct lease *lease);

/* Leaves the lease free. Returns false, and leaves it recalled, if the holder stays busy for a
 * second. */
bool lease_end(struct lease *lease);

/* For a reset, during which the holder makes no call. If the heap is passed from thread to thread,
 * this leaves the lease free for the next. */
void lease_renew(struct lease *lease);

/* Likewise, but always leaves it free, and forgets its history. */
void lease_clear(struct lease *lease);

#endif
