/* These wait for real time to pass, but bound it only generously. */
#include "core/pages/pages.h"
#include "support/child.h"
#include "support/crowd.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <errno.h>
#include <slabmalloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define IN_THE_BACKGROUND OPTIONS("background=on,purge_delay=100ms,retain=1G")

static void burst(void *crowd)
{
    for (int round = 0; round < 3; round++) {
        crowd_fill(crowd);
        crowd_free(crowd);
    }
}

static void assert_that_a_burst_goes_back(void)
{
    struct crowd crowd = crowd_plan(1000, 16 * MIB);
    burst(&crowd);
    assert_eventually(validate_heap().touched_bytes == 0);
}

TEST_UNDER(an_idle_process_gives_back_everything_even_from_sleeping_threads, IN_THE_BACKGROUND)
{
    struct crowd crowd = crowd_plan(500, 4 * MIB);
    struct worker sleeper;
    worker_start(&sleeper);
    worker_do(&sleeper, burst, &crowd);
    assert_that_a_burst_goes_back();
    worker_stop(&sleeper);
}

TEST_UNDER(the_thread_starts_and_stops_with_the_option, OPTIONS("purge_delay=1h"))
{
    struct worker bystander; /* a sanitizer starts a thread of its own with the first other one */
    worker_start(&bystander);
    size_t threads = process_status("Threads");
    assert_int_equal(slab_option_set("background", "on"), 0);
    assert_int_equal(slab_option_set("background", "on"), 0);
    assert_eventually(process_status("Threads") == threads + 1);
    assert_int_equal(slab_option_set("background", "off"), 0);
    assert_eventually(process_status("Threads") <= threads);
    worker_stop(&bystander);
}

static void use_a_little(void)
{
    for (size_t size = 1; size < 100 * KIB; size += size / 4 + 1)
        slab_free(slab_malloc(size));
}

TEST_UNDER(the_thread_waits_until_there_is_something_to_give_back, IN_THE_BACKGROUND)
{
    test_skip_if_sanitized();
    use_a_little();
    void *block = slab_malloc(8 * MIB);
    memset(block, 1, 8 * MIB);
    assert_int_equal(process_status("Threads"), 1);
    errno = EDOM;
    slab_free(block);
    assert_int_equal(errno, EDOM);
    assert_int_equal(process_status("Threads"), 2);
}

TEST_UNDER(a_realloc_that_leaves_memory_unused_starts_it_too, IN_THE_BACKGROUND)
{
    test_skip_if_sanitized();
    void *block = memset(slab_malloc(8 * MIB), 1, 8 * MIB);
    assert_non_null(slab_realloc(block, MIB));
    assert_int_equal(process_status("Threads"), 2);
}

TEST_UNDER(a_cache_starts_it_at_once_and_so_in_children, IN_THE_BACKGROUND)
{
    test_skip_if_sanitized();
    assert_non_null(slab_cache_create("objects", 100, NULL));
    assert_int_equal(process_status("Threads"), 2);
    assert_survives(assert_int_equal(process_status("Threads"), 2));
}

TEST_UNDER(a_child_starts_with_one_thread_and_nothing_to_give_back,
           OPTIONS("background=on,purge_delay=1h"))
{
    test_skip_if_sanitized();
    slab_free(memset(slab_malloc(8 * MIB), 1, 8 * MIB));
    assert_int_equal(process_status("Threads"), 2);
    assert_survives(assert_int_equal(pages_dirty_bytes(), 0); use_a_little();
                    assert_int_equal(process_status("Threads"), 1));
}

TEST_UNDER(a_shorter_delay_takes_effect_at_once, OPTIONS("background=on,purge_delay=1h"))
{
    slab_free(slab_malloc(MIB));
    assert_int_equal(slab_option_set("purge_delay", "50ms"), 0);
    assert_that_a_burst_goes_back();
}

TEST_UNDER(parent_and_child_each_have_the_thread_after_a_fork, IN_THE_BACKGROUND)
{
    test_skip_if_sanitized();
    assert_survives(assert_that_a_burst_goes_back());
    assert_that_a_burst_goes_back();
}

TEST_UNDER(the_thread_takes_no_signal_that_is_meant_for_the_program, IN_THE_BACKGROUND)
{
    assert_that_a_burst_goes_back();
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGTERM);
    sigaddset(&set, SIGUSR1);
    sigset_t before;
    pthread_sigmask(SIG_BLOCK, &set, &before);
    assert_false(sigismember(&before, SIGTERM));
    kill(getpid(), SIGTERM);
    kill(getpid(), SIGUSR1);
    usleep(20000);
    assert_int_equal(sigwaitinfo(&set, NULL), SIGUSR1);
    assert_int_equal(sigwaitinfo(&set, NULL), SIGTERM);
}

static void say_goodbye(void)
{
    slab_free(slab_malloc(100));
    puts("goodbye");
}

TEST_UNDER(the_thread_does_not_keep_a_process_alive_after_pthread_exit, IN_THE_BACKGROUND)
{
    test_skip_if_sanitized();
    assert_in_child(0, "goodbye", assert_that_a_burst_goes_back(); atexit(say_goodbye);
                    pthread_exit(NULL));
}
