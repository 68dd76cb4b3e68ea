#include "reclaim/background.h"

#include "options/options.h"
#include "thread/decay.h"

#include <pthread.h>
#include <signal.h>

/* It calls nothing of the program's, but a process's static TLS comes out of the stack too. */
#define STACK_SIZE (1 * MIB)

/* The longest that the thread keeps a process alive after all its other threads have exited. */
enum { LONGEST_SLEEP_MS = 500 };

enum { ORDER_STOP = 1, ORDER_WAKE = 2 };

static struct lock lock; /* held while starting and stopping; guards the two below */
static pthread_t thread;
static struct os_thread_id starter; /* all zeros if there is no thread */

/* A futex: ORDER_STOP, plus ORDER_WAKE for each change of options. */
static _Atomic uint32_t orders;

static void *run(void *unused)
{
    for (uint32_t seen = orders; !(seen & ORDER_STOP) && !os_thread_is_last(); seen = orders)
        futex_wait(&orders, seen, min_size(decay_catch_up(), LONGEST_SLEEP_MS));
    return unused;
}

static bool is_running(void)
{
    return starter.process && starter.process == os_thread_self().process;
}

static int start(void)
{
    /* The thread inherits a full mask, so that no signal meant for the program lands on it. */
    sigset_t all;
    sigset_t callers;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &callers);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, STACK_SIZE);
    orders = 0;
    int error = pthread_create(&thread, &attributes, run, NULL);
    if (error)
        error = pthread_create(&thread, NULL, run, NULL);
    pthread_attr_destroy(&attributes);
    pthread_sigmask(SIG_SETMASK, &callers, NULL);
    if (!error)
        starter = os_thread_self();
    return error;
}

static void stop(void)
{
    orders |= ORDER_STOP;
    futex_wake(&orders, 1);
    /* As the last thread, it runs the exit handlers itself. */
    if (!pthread_equal(thread, pthread_self()))
        pthread_join(thread, NULL);
    starter = (struct os_thread_id){0};
}

static int set_running(bool should_run)
{
    int error = 0;
    int cancel_state;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    lock_acquire(&lock);
    if (!is_running()) {
        error = should_run ? start() : 0;
    } else if (should_run) {
        orders += ORDER_WAKE;
        futex_wake(&orders, 1);
    } else {
        stop();
    }
    lock_release(&lock);
    pthread_setcancelstate(cancel_state, NULL);
    return error;
}

int background_follow_options(void)
{
    return set_running(option_get(OPTION_BACKGROUND));
}

void background_stop(void)
{
    set_running(false);
}

void background_restart_after_fork(void)
{
    /* The lock's holder allocates, so it cannot be frozen; but nothing it guards survives. */
    POKE(lock.state, LOCK_FREE);
    starter = (struct os_thread_id){0};
    background_follow_options();
}
