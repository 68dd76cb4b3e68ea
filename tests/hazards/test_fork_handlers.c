/* If the allocator took its locks for a fork before another library took its own, it would wait for
 * a thread that holds that one and is waiting in malloc. */
#include "hazards/actors.h"

TEST(a_library_that_starts_earlier_may_allocate_under_a_lock_that_it_holds_across_fork)
{
    assert_actor_prints("LD_PRELOAD=" SHARED_LIBRARY, ACTOR("forking"), NULL, "done\n");
}
