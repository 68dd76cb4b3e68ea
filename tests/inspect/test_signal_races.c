/* Another thread of the program acts between two of the allocator's calls of sigaction. The linker
 * sends those calls through here, so that each race is run in its worst order. */
#include "debug/crashes.h"
#include "support/child.h"
#include "support/test.h"
#include "support/threads.h"

#include <slabmalloc.h>

typedef void simple_handler(int number);

/* glibc's other name for it, which nothing redirects. */
int unwatched_sigaction(int number, const struct sigaction *action,
                        struct sigaction *old) __asm__("__sigaction");

static int contested_signal;
static void (*rival)(bool is_change); /* runs before each call about that signal */

int __wrap_sigaction(int number, const struct sigaction *action, struct sigaction *old)
{
    if (number == contested_signal)
        rival(action != NULL);
    return unwatched_sigaction(number, action, old);
}

static void contest(int number, void (*new_rival)(bool is_change))
{
    rival = new_rival;
    contested_signal = number;
}

static simple_handler *handler_of(int number)
{
    struct sigaction action;
    unwatched_sigaction(number, NULL, &action);
    return action.sa_handler;
}

static void set_handler(int number, simple_handler *handler)
{
    unwatched_sigaction(number, &(struct sigaction){.sa_handler = handler}, NULL);
}

static void fork_and_watch(void *unused)
{
    (void)unused;
    assert_survives(set_handler(SIGSEGV, SIG_DFL); crashes_watch_guards();
                    assert_true(handler_of(SIGSEGV) != SIG_DFL));
}

static void fork_before_a_change(bool is_change)
{
    if (!is_change)
        return;
    contested_signal = 0;
    on_another_thread(fork_and_watch, NULL);
}

TEST(a_child_that_is_forked_while_crashes_come_under_watch_can_watch_them_too)
{
    contest(SIGSEGV, fork_before_a_change);
    slab_free(slab_malloc(1));
    crashes_watch_guards();
    assert_int_equal(contested_signal, 0);
}
