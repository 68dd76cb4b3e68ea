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

static void check_first_line(char *line, void *count)
{
    if (++*(long *)count == 1)
        assert_string_equal(line, "Name");
}

TEST(each_line_of_a_file_is_read_as_far_as_it_fits)
{
    char line[5];
    long count = 0;
    long lines = os_read_lines("/proc/self/status", line, sizeof line, check_first_line, &count);
    assert_at_least(count, 10);
    assert_int_equal(lines, count);
    assert_int_equal(os_read_lines("/no/such/file", line, sizeof line, NULL, NULL), -ENOENT);
}

TEST(a_number_is_found_by_the_label_that_starts_its_line)
{
    assert_int_equal(os_read_number("/proc/self/status", "Tgid:"), os_thread_self().process);
    assert_int_equal(os_read_number("/proc/self/status", "gid:"), 0);
    assert_int_equal(os_read_number("/no/such/file", ""), 0);
}

TEST(a_thread_with_company_is_not_the_last)
{
    struct worker worker;
    worker_start(&worker);
    assert_false(os_thread_is_last());
    worker_stop(&worker);
}
