/* A limit that nothing can run under is pointed out at start-up. */
#include "support/child.h"
#include "support/test.h"

#include <slabmalloc.h>
#include <string.h>

TEST(a_program_starts)
{
    slab_free(slab_malloc(1));
}

static const char *said_under(const char *settings)
{
    static struct child child;
    child_run(&child, settings, (const char *[]){"/proc/self/exe", "a_program_starts", NULL});
    assert_int_equal(child.status, 0);
    return child.output;
}

TEST(a_limit_that_is_too_small_to_run_anything_gets_a_warning)
{
    assert_non_null(strstr(said_under(OPTIONS("limit=500")), "500 bytes is too small"));
    assert_non_null(strstr(said_under(OPTIONS("limit=64K")), "64K is too small"));
    assert_null(strstr(said_under(OPTIONS("limit=1M")), "too small"));
    assert_null(strstr(said_under(OPTIONS("limit=500,limit=none")), "too small"));
}
