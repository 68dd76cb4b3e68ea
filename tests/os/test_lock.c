#include "os/lock.h"
#include "support/child.h"
#include "support/test.h"
#include "support/threads.h"

enum { THREADS = 4, TURNS = 20000 };

static struct lock lock;
static size_t total;

static void take_turns(void *unused)
{
    (void)unused;
    for (int i = 0; i < TURNS; i++) {
        lock_acquire(&lock);
        size_t seen = total;
        if (i % 1000 == 0)
            usleep(100);
        total = seen + 1;
        lock_release(&lock);
    }
}

TEST(one_thread_at_a_time_holds_a_lock_and_no_sleeper_is_forgotten)
{
    struct worker workers[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        worker_start(&workers[i]);
        worker_begin(&workers[i], take_turns, NULL);
    }
    for (size_t i = 0; i < THREADS; i++)
        worker_stop(&workers[i]);
    assert_int_equal(total, THREADS * TURNS);
}

static void find_it_taken(void *unused)
{
    (void)unused;
    assert_false(lock_try(&lock));
}

TEST(a_frozen_lock_lets_only_the_freezing_thread_through)
{
    lock_freeze(&lock);
    lock_acquire(&lock);
    lock_release(&lock);
    on_another_thread(find_it_taken, NULL);
    lock_thaw(&lock);
    assert_true(lock_try(&lock));
}

TEST(thawing_leaves_alone_a_lock_that_was_not_frozen)
{
    lock_acquire(&lock);
    lock_thaw(&lock);
    on_another_thread(find_it_taken, NULL);
}

static volatile sig_atomic_t signals_taken;

static void take_or_defer(int signal)
{
    if (lock_any_is_held())
        lock_defer_signal(signal);
    else
        signals_taken++;
}

/* ThreadSanitizer holds a signal back until the next call that may block. */
static int count_signals(void)
{
    usleep(1);
    return signals_taken;
}

TEST(a_deferred_signal_comes_when_the_last_lock_is_released_unless_it_is_dropped)
{
    struct lock inner = {0};
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = take_or_defer}, NULL);
    lock_acquire(&lock);
    lock_acquire(&inner);
    assert_false(lock_try(&inner));
    raise(SIGUSR1);
    lock_release(&inner);
    assert_survives(lock_drop_deferred(SIGUSR1); lock_release(&lock);
                    assert_int_equal(count_signals(), 0));
    assert_int_equal(count_signals(), 0);
    lock_release(&lock);
    assert_int_equal(count_signals(), 1);
}
