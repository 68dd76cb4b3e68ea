/* In debug mode new, new[] and malloc must meet their own release, and no correct program is
 * blamed. */
#include "support/child.h"
#include "support/test.h"

#include <string.h>
#include <sys/wait.h>

#define PROGRAM(name) BUILD_DIR "/tests/override/override_" name
#define DEBUG_MODE OPTIONS("debug") " PATH=/nowhere"

static void assert_outcome(const char *program, const char *first, const char *second,
                           const char *report)
{
    struct child child;
    child_run(&child, DEBUG_MODE, (const char *[]){program, first, second, NULL});
    if (report ? !strstr(child.output, report) || WTERMSIG(child.status) != SIGABRT : child.status)
        fail_msg("%s ended with status %d: %s", program, child.status, child.output);
}

TEST(each_allocation_has_one_release)
{
    static const char *const gets[] = {"malloc", "new", "new[]"};
    static const char *const puts[] = {"free", "delete", "delete[]"};
    for (size_t i = 0; i < COUNT(gets); i++)
        for (size_t j = 0; j < COUNT(puts); j++)
            assert_outcome(PROGRAM("mismatching"), gets[i], puts[j], i == j ? NULL : "mismatch");
    assert_outcome(PROGRAM("mismatching"), "aligned-new", "free", "mismatch");
    assert_outcome(PROGRAM("mismatching"), "new", "delete-less", "32");
}

TEST(every_form_matches_its_counterpart)
{
    assert_outcome(PROGRAM("operators"), NULL, NULL, NULL);
}

TEST(a_library_that_keeps_operators_to_itself_is_not_blamed)
{
    assert_outcome(PROGRAM("crossing"), "out", NULL, NULL);
    assert_outcome(PROGRAM("crossing"), "in", NULL, NULL);
}

TEST(a_program_that_replaces_some_operators_is_not_blamed)
{
    assert_outcome(PROGRAM("half_replacing"), NULL, NULL, NULL);
    assert_outcome(PROGRAM("half_replacing_static"), NULL, NULL, NULL);
    assert_outcome(PROGRAM("wrapping"), NULL, NULL, NULL);
}
