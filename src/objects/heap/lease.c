#include "objects/heap/lease.h"

/* The calls that a thread makes under the lock before it takes the lease over: they cost about what
 * the barrier does. Each takeover doubles this, so that two busy threads soon stop trading it. */
enum { FIRST_PATIENCE = 256, MOST_DOUBLINGS = 8 };

/* If a thread other than the holder resets a heap, the heap is probably passed between threads.
 * Then this many resets leave the lease free for whichever thread comes next. */
enum { SHORT_TERMS = 64 };

/* A holder that is still busy after so many looks has been preempted. */
enum { LOOKS_BEFORE_SLEEP = 1000 };

/* A holder that stays busy for a second is probably in a signal handler, which may be waiting for
 * the heap's lock; so we give up. The sleeps are counted per recall, not per call. Otherwise each
 * later caller would hold the lock for another second. */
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
    ASSERT(!PEEK(lease->holder) || !lease->recalled);
    if (!PEEK(lease->holder))
        return;
    lease->recalled = atomic_exchange(&lease->holder, NULL);
    lease->ticket = barrier_draw_ticket();
    lease->sleeps = 0;
}

static bool is_recalled_busy(const struct lease *lease)
{
    return atomic_load_explicit(&lease->recalled->busy_with, memory_order_acquire) == lease;
}

static bool has_no_rival(const struct lease *lease)
{
    return !lease->recalled || lease->recalled == this_thread;
}

bool lease_has_lapsed(const struct lease *lease)
{
    return !PEEK(lease->holder) &&
           (has_no_rival(lease) || (barrier_has_passed(lease->ticket) && !is_recalled_busy(lease)));
}

bool lease_end(struct lease *lease)
{
    lease_recall(lease);
    if (!has_no_rival(lease) && !barrier_has_passed(lease->ticket))
        barrier_by_system_call();
    for (size_t looks = 0; !has_no_rival(lease) && is_recalled_busy(lease); looks++) {
        if (looks < LOOKS_BEFORE_SLEEP)
            continue;
        if (lease->sleeps == MOST_SLEEPS)
            return false;
        lease->sleeps++;
        os_sleep_a_millisecond();
    }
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
