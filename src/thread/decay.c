#include "thread/decay.h"

#include "options/options.h"
#include "pages/pages.h"
#include "thread/outbox.h"
#include "thread/registry.h"

/* One step's work, each about a millisecond at worst. */
#define PURGE_PER_STEP (8 * MIB)
enum { ROBBERIES_PER_STEP = 8 };

/* Shorter periods would keep the bins empty, and the clock is no finer anyway. */
enum { SHORTEST_PERIOD_MS = 10 };

static struct lock lock; /* held during a step; guards the two below */
static uint64_t period_end_ms;
static bool has_threads_to_visit;

static _Atomic uint64_t period;
static _Atomic uint64_t due_ms; /* period_end_ms, or 0 while work is left over */

static bool (*_Atomic upper_sweeper)(void);
static _Atomic bool is_sweeper_due;

struct sweep {
    size_t robberies_left;
    bool is_thorough; /* also looks at threads that were robbed and have not allocated since */
    bool is_done;
};

static uint64_t period_ms(void)
{
    return max_size(option_get(OPTION_PURGE_DELAY) / 2, SHORTEST_PERIOD_MS);
}

/* A thread that takes slow paths empties its own bins once a period. One that has let a whole
 * period pass needs it done. */
static void sweep_thread(struct thread *thread, void *context)
{
    struct sweep *sweep = context;
    uint64_t last_seen = PEEK(thread->period);
    bool is_robbed = thread->state == THREAD_RUNNING && thread->robbed_period > last_seen;
    if (thread->state == THREAD_SPARE || (is_robbed && !sweep->is_thorough))
        return;
    if (!sweep->is_thorough && last_seen + 1 >= PEEK(period))
        return;
    if (!sweep->robberies_left) {
        sweep->is_done = false;
        return;
    }
    sweep->robberies_left--;
    thread->robbed_period = PEEK(period);
    if (!registry_dissolve_if_unused(thread)) {
        outbox_rob(&thread->outbox);
        thread_rob(thread, 0, SIZE_MAX);
    }
}

static void take_step(struct sweep sweep)
{
    uint64_t now = os_now_ms();
    if (now >= period_end_ms) {
        /* Every free of a run comes here, so a late end means that none has happened. */
        pages_end_period(period_end_ms && now - period_end_ms >= 2 * period_ms());
        has_threads_to_visit = period_end_ms != 0;
        period_end_ms = now + period_ms();
        BUMP(period, 1);
        POKE(is_sweeper_due, PEEK(upper_sweeper) != NULL);
    }
    if (has_threads_to_visit) {
        registry_for_each(sweep_thread, &sweep);
        has_threads_to_visit = !sweep.is_done;
    }
    bool is_done = pages_purge_stale(PURGE_PER_STEP) && !has_threads_to_visit;
    POKE(due_ms, is_done ? period_end_ms : 0);
}

static COLD void drain_own_bins(struct thread *thread)
{
    POKE(thread->period, PEEK(period));
    outbox_rob(&thread->outbox);
    lock_acquire(&thread->lock);
    thread_drain(thread);
    lock_release(&thread->lock);
}

/* Returns whether there was a step to take. */
static bool step_sweeper(void)
{
    if (LIKELY(!PEEK(is_sweeper_due)) || !atomic_exchange(&is_sweeper_due, false))
        return false;
    if (!upper_sweeper())
        is_sweeper_due = true;
    return true;
}

void decay_set_sweeper(bool (*sweeper)(void))
{
    upper_sweeper = sweeper;
}

void decay_poll(struct thread *thread)
{
    if (UNLIKELY(os_now_ms() >= PEEK(due_ms)) && lock_try(&lock)) {
        take_step((struct sweep){.robberies_left = ROBBERIES_PER_STEP, .is_done = true});
        lock_release(&lock);
    }
    if (UNLIKELY(PEEK(thread->period) != PEEK(period)) && thread_is_attached(thread))
        drain_own_bins(thread);
    step_sweeper();
}

uint64_t decay_catch_up(void)
{
    uint64_t due;
    do {
        lock_acquire(&lock);
        take_step((struct sweep){.robberies_left = SIZE_MAX, .is_thorough = true, .is_done = true});
        due = PEEK(due_ms);
        lock_release(&lock);
    } while (step_sweeper() || !due);
    return max_size(excess_over(due, os_now_ms()), 1);
}

void decay_follow_options(void)
{
    lock_acquire(&lock);
    period_end_ms = min_size(period_end_ms, os_now_ms() + period_ms());
    POKE(due_ms, 0);
    lock_release(&lock);
}

void decay_for_each_lock(lock_step *step)
{
    step(&lock);
}
