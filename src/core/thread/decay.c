#include "core/thread/decay.h"

#include "core/pages/pages.h"
#include "core/thread/flush.h"
#include "core/thread/registry.h"
#include "core/thread/spare.h"
#include "options/options.h"

/* One step's work, well under a millisecond. A program that calls rarely does one more for each
 * STEP_MS that it has let pass. */
#define BYTES_PER_STEP (2 * MIB)
#define SPARE_BYTES_PER_STEP (256 * KIB) /* each slab takes system calls of its own */
enum { VISITS_PER_STEP = 2, STEP_MS = 8 };

/* The background thread sleeps after so many, since it may be waiting for a thread that it has
 * preempted. */
enum { BACKGROUND_STEPS = 4 };

/* Shorter periods would keep the bins empty, and the clock is no finer anyway. */
enum { SHORTEST_PERIOD_MS = 10 };

/* Allocations between two looks at the clock: enough to hide the cost, unless they are slow. */
enum { LONG_COUNTDOWN = 511, SHORT_COUNTDOWN = 15, SLOW_BEAT_MS = 20 };

static struct lock decay_lock; /* held during a step; guards the four below */
static uint64_t period_end_ms, last_step_ms;
static size_t last_spare_excess, stale_spare;

static _Atomic uint64_t period;
static _Atomic uint64_t due_ms; /* period_end_ms, or 0 while work is left over */

void (*_Atomic decay_listener)(uint64_t now_ms);
static bool (*_Atomic upper_sweeper)(void);
static _Atomic bool is_sweeper_due;

static uint64_t period_ms(void)
{
    return max_size(option_get(OPTION_PURGE_DELAY) / 2, SHORTEST_PERIOD_MS);
}

static void end_period(uint64_t now, bool flushes_all)
{
    /* Every free of a run polls decay. So if the period is ended this late, no run has been freed
     * meanwhile. */
    bool was_idle = period_end_ms && now - period_end_ms >= 2 * period_ms();
    pages_end_period(was_idle);
    size_t excess = spare_excess();
    stale_spare = was_idle ? excess : min_size(excess, last_spare_excess);
    last_spare_excess = excess;
    /* A thread that takes slow paths empties its own bins once a period. One that has taken none
     * for a whole period gets a remote flush. */
    flush_begin(flushes_all ? UINT64_MAX : PEEK(period));
    period_end_ms = now + period_ms();
    BUMP(period, 1);
    POKE(is_sweeper_due, PEEK(upper_sweeper) != NULL);
}

static void take_steps(uint64_t now, size_t steps, bool flushes_all)
{
    if (now >= period_end_ms)
        end_period(now, flushes_all);
    last_step_ms = now;
    bool is_done = flush_continue(steps * VISITS_PER_STEP);
    is_done = pages_purge_stale(steps * BYTES_PER_STEP) && is_done;
    if (is_done && stale_spare) {
        size_t done = spare_punch(min_size(stale_spare, steps * SPARE_BYTES_PER_STEP));
        stale_spare = done ? min_size(excess_over(stale_spare, done), spare_excess()) : 0;
    }
    POKE(due_ms, is_done && !stale_spare ? period_end_ms : 0);
}

static COLD void do_due_work(uint64_t now)
{
    if (!lock_try(&decay_lock))
        return;
    /* Only work that was left over has been waiting for this call. */
    uint64_t waited_ms = PEEK(due_ms) ? 0 : min_size(excess_over(now, last_step_ms), period_ms());
    if (now >= PEEK(due_ms))
        take_steps(now, 1 + waited_ms / STEP_MS, false);
    lock_release(&decay_lock);
    pages_purge_excess();
}

static COLD void drain_own_bins(struct thread *thread)
{
    POKE(thread->period, PEEK(period));
    lock_acquire(thread->lock);
    thread_drain(thread);
    lock_release(thread->lock);
    pages_purge_excess();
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

static void tell_listener(uint64_t now)
{
    void (*listener)(uint64_t now_ms) = PEEK(decay_listener);
    if (UNLIKELY(listener))
        listener(now);
}

void decay_set_sweeper(bool (*sweeper)(void))
{
    upper_sweeper = sweeper;
}

void decay_poll(struct thread *thread)
{
    decay_poll_before_taking(thread, 0);
}

void decay_poll_before_taking(struct thread *thread, size_t size)
{
    uint64_t now = os_now_ms();
    if (thread->countdown < 0) {
        thread->countdown = now - thread->beat_ms > SLOW_BEAT_MS ? SHORT_COUNTDOWN : LONG_COUNTDOWN;
        thread->beat_ms = now;
    }
    spare_make_room(clamp_size(size, SPARE_BYTES_PER_STEP, BYTES_PER_STEP));
    if (UNLIKELY(now >= PEEK(due_ms)))
        do_due_work(now);
    if (UNLIKELY(PEEK(thread->period) != PEEK(period)) && thread_is_attached(thread))
        drain_own_bins(thread);
    step_sweeper();
    tell_listener(now);
}

uint64_t decay_catch_up(void)
{
    lock_acquire(&decay_lock);
    take_steps(os_now_ms(), BACKGROUND_STEPS, true);
    uint64_t due = PEEK(due_ms);
    lock_release(&decay_lock);
    pages_purge_excess();
    while (step_sweeper())
        continue;
    tell_listener(os_now_ms());
    return max_size(excess_over(due, os_now_ms()), 1);
}

void decay_empty_all_bins(void)
{
    lock_acquire(&decay_lock);
    flush_all();
    registry_dissolve_parked();
    lock_release(&decay_lock);
}

void decay_punch_all(void)
{
    lock_acquire(&decay_lock);
    spare_punch_all();
    lock_release(&decay_lock);
}

void decay_follow_options(void)
{
    lock_acquire(&decay_lock);
    period_end_ms = min_size(period_end_ms, os_now_ms() + period_ms());
    POKE(due_ms, 0);
    lock_release(&decay_lock);
}

void decay_for_each_lock(lock_step *step)
{
    step(&decay_lock);
}
