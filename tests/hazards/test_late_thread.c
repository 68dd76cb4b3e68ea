/* The background thread must not come too early for the program, nor at a bad moment for libc. */
#include "hazards/actors.h"
#include "support/memory.h"

#include <pthread.h>
#include <stdlib.h>

/* glibc frees the TLS of a thread with a stack of its own under a lock that pthread_create takes.
 */
TEST_UNDER(a_free_from_inside_the_thread_library_starts_no_thread, OPTIONS("background=on"))
{
    static _Alignas(4096) char stack[256 * KIB];
    void *(*fill_room)(void *) = dlsym(load_library(ACTOR("libbig_tls.so"), 0), "fill_room");
    pthread_attr_t attributes;
    pthread_t thread;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, sizeof stack);
    alarm(20);
    assert_int_equal(pthread_create(&thread, &attributes, fill_room, NULL), 0);
    assert_int_equal(pthread_join(thread, NULL), 0);
    free(malloc(MIB));
    assert_at_least(process_status("Threads"), 2);
}

static void assert_runs_as_without_us(const char *command)
{
    struct child child;
    const char *const arguments[] = {"/bin/sh", "-c", command, NULL};
    child_run(&child, "", arguments);
    if (child.status != 0)
        test_skip("this user may not do that here");
    child_run(&child, OPTIONS("background=on") " LD_PRELOAD=" SHARED_LIBRARY, arguments);
    assert_string_equal(child.output, "");
    assert_int_equal(child.status, 0);
}

TEST(a_small_tool_can_change_its_user)
{
    /* The library may lie where the new user cannot read it. */
    assert_runs_as_without_us(
        "setpriv --reuid 65534 --regid 65534 --clear-groups --reset-env /bin/true");
}

TEST(a_small_tool_can_enter_a_user_namespace)
{
    assert_runs_as_without_us("unshare -U true");
}
