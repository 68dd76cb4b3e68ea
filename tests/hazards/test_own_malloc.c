/* glibc builds some calls on others, so a program that replaces malloc need not define them. */
#include "hazards/actors.h"

TEST(reallocarray_and_the_other_frees_reach_the_programs_own_calls)
{
    assert_actor_prints("LD_PRELOAD=" SHARED_LIBRARY, ACTOR("own_malloc"), NULL, "done\n");
}
