/* If the allocator took its locks for a fork before another library took its own, it would wait for
 * a thread that holds that one and is waiting in malloc. */
#include "hazards/actors.h"

TEST(a_library_that_starts_earlier_may_allocate_under_a_lock_that_it_holds_across_fork)
{
    assert_actor_prints("LD_PRELOAD=" SHARED_LIBRARY, ACTOR("forking"), "library", "done\n");
}

/* The loader honours only the last library that asks to be first. libpthread did, before 2.34. */
TEST(that_holds_when_another_library_is_initialised_first)
{
    assert_actor_prints("LD_PRELOAD=" SHARED_LIBRARY
                        ":" ACTOR("libfirst.so") ":" ACTOR("liblocking.so"),
                        ACTOR("forking"), "library", "done\n");
}

TEST(that_holds_when_the_program_links_the_archive)
{
    assert_actor_prints("", ACTOR("forking_on_archive"), "library", "done\n");
}

/* fork takes the lock on stdio's list after the handlers have run. A thread in fflush(NULL) holds
 * that and waits for a stream, whose holder may be waiting in malloc. */
TEST(threads_may_allocate_under_stdios_locks_during_a_fork)
{
    assert_actor_prints("LD_PRELOAD=" SHARED_LIBRARY, ACTOR("forking"), "stdio", "done\n");
}

/* From the 49th handler on, glibc allocates under the lock that fork takes again after ours. */
TEST(a_thread_may_register_many_handlers_while_another_forks)
{
    assert_actor_prints("LD_PRELOAD=" SHARED_LIBRARY, ACTOR("registering"), NULL, "done\n");
}
