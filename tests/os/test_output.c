#include "os/output.h"
#include "support/child.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"

#include <errno.h>
#include <string.h>

static char written[8 * KIB];
static size_t written_size;

/* Takes three bytes at a time, and is interrupted in between. */
static long reluctant_kernel(long number, const long arguments[6])
{
    static bool is_interrupted;
    if (number != SYS_write)
        return machine_call(number, arguments);
    is_interrupted = !is_interrupted;
    if (is_interrupted)
        return -EINTR;
    size_t size = min_size((size_t)arguments[2], 3);
    memcpy(written + written_size, (const char *)arguments[1], size);
    written_size += size;
    written[written_size] = '\0';
    return (long)size;
}

static struct writer start_writing(void)
{
    machine_set_kernel(reluctant_kernel);
    written_size = 0;
    return (struct writer){.fd = STDOUT_FILENO};
}

static void finish_writing(struct writer *out)
{
    assert_true(writer_flush(out));
    machine_set_kernel(NULL);
}

TEST(short_and_interrupted_writes_lose_nothing)
{
    char text[5000];
    memset(text, 'x', sizeof text);
    struct writer out = start_writing();
    writer_put(&out, text, sizeof text);
    writer_format(&out, "%d", 42);
    finish_writing(&out);
    assert_true(memory_is_all(written, sizeof text, 'x'));
    assert_string_equal(written + sizeof text, "42");
}

TEST(a_format_that_is_too_long_is_cut_off)
{
    struct writer out = start_writing();
    writer_format(&out, "%2000d", 1);
    finish_writing(&out);
    assert_int_equal(written_size, FORMAT_LIMIT - 1);
}

TEST(a_failed_write_is_remembered)
{
    struct writer out = {.fd = -1};
    writer_put(&out, "x", 1);
    assert_false(writer_flush(&out));
    assert_int_equal(out.error, EBADF);
    assert_false(writer_flush(&out));
}

TEST(quoted_text_is_a_json_string_whatever_its_bytes)
{
    static const char *const cases[][2] = {
        {"a\"b\\c", "\"a\\\"b\\\\c\""},
        {"\n\033\177", "\"\\u000a\\u001b\\u007f\""},
        {"\xc3\xa9\xe2\x82\xac\xf0\x9f\x99\x82", "\"\xc3\xa9\xe2\x82\xac\xf0\x9f\x99\x82\""},
        {"\xc2\x9b", "\"\\u009b\""},                              /* a terminal's control code */
        {"\xc0\xaf", "\"\\ufffd\\ufffd\""},                       /* too long a form */
        {"\xed\xa0\x80", "\"\\ufffd\\ufffd\\ufffd\""},            /* a surrogate */
        {"\xe2\x82", "\"\\ufffd\\ufffd\""},                       /* cut short */
        {"\xf8\x90\x80\x80", "\"\\ufffd\\ufffd\\ufffd\\ufffd\""}, /* no such first byte */
    };
    for (size_t i = 0; i < COUNT(cases); i++) {
        struct writer out = start_writing();
        writer_put_quoted(&out, cases[i][0]);
        finish_writing(&out);
        assert_string_equal(written, cases[i][1]);
    }
}

TEST(a_warning_is_one_line_and_a_fatal_error_aborts_too)
{
    assert_in_child(0, "slabmalloc: trouble 1\n", os_warn("trouble %d", 1));
    assert_aborts("slabmalloc: trouble 2\n", os_fatal("trouble %d", 2));
}
