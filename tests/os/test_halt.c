#include "os/halt.h"
#include "support/machine.h"
#include "support/test.h"
#include "support/threads.h"

#include <signal.h>

static _Atomic bool is_lingering, should_linger = true;
static _Atomic uintptr_t workers_frame;
static _Thread_local bool is_worker;

/* The handler wakes the halting thread twice. This holds the worker after the second time, until it
 * is signalled again. */
static long linger_in_handler(long number, const long arguments[6])
{
    enum { FUTEX_OPERATION = 0x7f, WAKE = 1 };
    static int wakes;
    long result = machine_call(number, arguments);
    if (is_worker && number == SYS_futex && (arguments[1] & FUTEX_OPERATION) == WAKE &&
        ++wakes == 2) {
        is_lingering = true;
        sigset_t pending;
        while (should_linger && sigpending(&pending) == 0 && !sigismember(&pending, SIGURG))
            usleep(1000);
    }
    return result;
}

static void wait_to_be_halted(void *barrier)
{
    is_worker = true;
    workers_frame = (uintptr_t)__builtin_frame_address(0);
    pthread_barrier_wait(barrier);
    pthread_barrier_wait(barrier);
}

static bool is_worker_halted(void)
{
    return halt_lowest_stack_pointer(workers_frame - MIB, workers_frame) < workers_frame;
}

TEST(a_thread_that_is_slow_to_leave_one_halt_is_caught_by_the_next)
{
    test_skip_if_sanitized();
    struct worker worker;
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, 2);
    worker_start(&worker);
    worker_begin(&worker, wait_to_be_halted, &barrier);
    pthread_barrier_wait(&barrier);
    machine_set_kernel(linger_in_handler);
    halt_others();
    assert_eventually(is_worker_halted());
    halt_release();
    assert_eventually(is_lingering);
    halt_others();
    assert_eventually(is_worker_halted());
    should_linger = false;
    halt_release();
    pthread_barrier_wait(&barrier);
    worker_stop(&worker);
}
