#include "os/process.h"
#include "support/machine.h"
#include "support/test.h"
#include "support/threads.h"

#include <errno.h>

TEST(random_words_differ_even_without_the_kernels_help)
{
    uint64_t words[64];
    for (size_t i = 0; i < COUNT(words); i++) {
        machine_refuse(SYS_getrandom, i % 2 ? ENOSYS : 0);
        words[i] = os_random();
        for (size_t j = 0; j < i; j++)
            assert_int_not_equal(words[i], words[j]);
    }
}

TEST_UNDER(a_variable_is_found_by_its_whole_name, "SLAB_TESTER=long SLAB_TEST=short")
{
    assert_string_equal(os_environment("SLAB_TEST"), "short");
    assert_null(os_environment("SLAB_TES"));
}

TEST(a_file_is_read_as_far_as_it_fits_and_a_missing_one_is_empty)
{
    char text[5];
    os_read_file("/proc/self/status", text, sizeof text);
    assert_string_equal(text, "Name");
    os_read_file("/no/such/file", text, sizeof text);
    assert_string_equal(text, "");
}

TEST(a_thread_with_company_is_not_the_last)
{
    struct worker worker;
    worker_start(&worker);
    assert_false(os_thread_is_last());
    worker_stop(&worker);
}
