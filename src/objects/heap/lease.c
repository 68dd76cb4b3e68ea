#include "objects/heap/lease.h"

/* The calls that a thread makes under the lock before it takes the lease over: they cost about what
 * the barrier does. Each takeover doubles this, so that two busy threads soon stop trading it. */
enum { FIRST_PATIENCE = 256, MOST_DOUBLINGS = 8 };

/* Once a thread other than the holder has reset a heap, so many resets leave the lease free. */
enum { SHORT_TERMS = 64 };

/* A holder that is still busy after so many looks has been preempted. */
enum { LOOKS_BEFORE_SLEEP = 1000, SLEEP_MS = 1 };

/* One that is busy for a second is in a signal handler, which may be waiting for the heap's lock.
 * The count is for each recall, so that callers do not keep that handler out a second at a time. */
enum { MOST_SLEEPS = 1000 };

static bool has_earned_takeover(struct lease *lease, const struct thread *thread)
{
    if (lease->applicant != thread) {
        lease->applicant = thread;
        lease->applications = 0;
    }
    if (++lease->applications < (uint32_t)FIRST_PATIENCE << lease->takeovers)
        return false;
    lease->applications = 0;
    if (lease->takeovers < MOST_DOUBLINGS)
        lease->takeovers++;
    return true;
}

bool lease_apply(struct lease *lease)
{
    struct thread *thread = this_thread;
    const struct thread *user = lease->recalled ? lease->recalled : PEEK(lease->holder);
    if (!thread_is_attached(thread))
        return false;
    if (user && user != thread && !(has_earned_takeover(lease, thread) && lease_end(lease)))
        return false;
    lease->recalled = NULL;
    lease->applicant = NULL;
    POKE(lease->holder, thread);
    return true;
}

void lease_recall(struct lease *lease)
{
    if (!PEEK(lease->holder))
        return;
    lease->recalled = atomic_exchange(&lease->holder, NULL);
    lease->ticket = os_barrier_ticket();
    lease->sleeps = 0;
}

static bool wait_for_recalled(struct lease *lease)
{
    _Atomic uint32_t nobody_wakes = 0;
    for (size_t looks = 0;
         atomic_load_explicit(&lease->recalled->busy_with, memory_order_acquire) == lease;
         looks++) {
        if (looks < LOOKS_BEFORE_SLEEP)
            continue;
        if (lease->sleeps == MOST_SLEEPS)
            return false;
        lease->sleeps++;
        futex_wait(&nobody_wakes, 0, SLEEP_MS);
    }
    return true;
}

bool lease_end(struct lease *lease)
{
    lease_recall(lease);
    if (lease->recalled && lease->recalled != this_thread &&
        !(os_barrier_since(lease->ticket) && wait_for_recalled(lease)))
        return false;
    lease->recalled = NULL;
    return true;
}

void lease_renew(struct lease *lease)
{
    const struct thread *user = lease->recalled ? lease->recalled : PEEK(lease->holder);
    unsigned terms_left = user && user != this_thread ? SHORT_TERMS : lease->terms_left;
    if (!terms_left)
        return;
    lease_clear(lease);
    lease->terms_left = (uint8_t)(terms_left - 1);
}

void lease_clear(struct lease *lease)
{
    POKE(lease->holder, NULL);
    lease->recalled = NULL;
    lease->applicant = NULL;
    lease->takeovers = lease->terms_left = 0;
}
