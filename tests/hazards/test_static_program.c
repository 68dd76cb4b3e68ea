/* A program that is linked with -static. */
#include "hazards/actors.h"

TEST(a_static_program_can_fork_and_use_mallopt_and_mallinfo2)
{
    assert_actor_prints("", ACTOR("static_program"), NULL, "done\n");
    assert_actor_prints(OPTIONS("background=on"), ACTOR("static_program"), NULL, "done\n");
}
