#include "os/output.h"
#include "support/test.h"

#include <errno.h>

TEST(an_error_is_given_in_words_whatever_its_sign)
{
    assert_string_equal(os_error_text(ENOENT).text, "no such file or directory");
    assert_string_equal(os_error_text(-EACCES).text, "permission denied");
    assert_string_equal(os_error_text(-4000).text, "system error 4000");
}
