/* The objects that tests link check their invariants. tests/install/exports.sh shows that the
 * libraries do not. */
#include "core/pages/arena.h"
#include "os/assert.h"
#include "support/child.h"
#include "support/test.h"

TEST(both_tiers_say_what_does_not_hold)
{
    int two = 2;
    assert_survives(ASSERT(two == 2); ASSERT_COSTLY(two == 2));
    assert_aborts("two == 3", ASSERT(two == 3));
    assert_aborts("two == 4", ASSERT_COSTLY(two == 4));
}

TEST(the_engine_stops_at_a_broken_invariant)
{
    static struct arena arena;
    struct run taken = {.state = RUN_TAKEN};
    assert_aborts("internal error at", arena_take(&arena, &taken, USE_SLAB));
}
