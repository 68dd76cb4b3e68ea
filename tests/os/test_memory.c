#include "os/memory.h"
#include "os/presence.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"

#include <errno.h>
#include <string.h>

TEST(a_mapping_is_aligned_zeroed_and_no_larger_than_asked)
{
    size_t size = 3 * os_page_size();
    size_t before = os_mapped_bytes();
    for (size_t align = 1; align <= GIB; align *= 4) {
        char *start = os_map(size, align);
        assert_non_null(start);
        assert_aligned(start, align);
        assert_true(memory_is_all(start, size, 0));
        assert_int_equal(os_mapped_bytes(), before + size);
        assert_true(os_unmap(start, size));
    }
    assert_int_equal(os_mapped_bytes(), before);
}

static long kernel_with_little_room(long number, const long arguments[6])
{
    bool is_too_large = number == SYS_mmap && (size_t)arguments[1] > 2 * MIB;
    return is_too_large ? -ENOMEM : machine_call(number, arguments);
}

TEST(an_aligned_mapping_needs_no_spare_address_space)
{
    test_skip_if_sanitized();
    machine_set_kernel(kernel_with_little_room);
    for (int i = 0; i < 4; i++) {
        char *start = os_map(MIB, 64 * MIB);
        assert_non_null(start);
        assert_aligned(start, 64 * MIB);
    }
}

TEST(a_size_that_wraps_around_is_refused)
{
    assert_null(os_map(round_down(SIZE_MAX, os_page_size()), MIB));
}

TEST(purged_pages_leave_memory_and_read_as_zeros)
{
    char *start = os_map(MIB, 0);
    memset(start, 1, MIB);
    assert_int_equal(presence_count(start, MIB), MIB);
    struct os_call_count before = os_call_count(OS_PURGE);
    os_purge(start, MIB / 2);
    assert_int_equal(presence_count(start, MIB), MIB / 2);
    assert_true(memory_is_all(start, MIB / 2, 0));
    assert_true(memory_is_all(start + MIB / 2, MIB / 2, 1));
    assert_int_equal(os_call_count(OS_PURGE).calls, before.calls + 1);
    assert_int_equal(os_call_count(OS_PURGE).bytes, before.bytes + MIB / 2);
}

TEST(remapping_keeps_the_contents)
{
    char *start = os_map(MIB, 0);
    size_t before = os_mapped_bytes();
    pattern_write(start, MIB, 7);
    start = os_remap(start, MIB, 9 * MIB);
    assert_non_null(start);
    assert_true(pattern_holds(start, MIB, MIB, 7));
    assert_int_equal(os_mapped_bytes(), before + 8 * MIB);
}

TEST(a_call_that_fails_changes_neither_errno_nor_the_counts)
{
    size_t before = os_mapped_bytes();
    char *unaligned = (char *)1;
    errno = EDOM;
    assert_null(os_map((size_t)1 << 62, 0));
    assert_null(os_remap(unaligned, MIB, 2 * MIB));
    assert_false(os_unmap(unaligned, MIB));
    assert_int_equal(presence_count(unaligned, MIB), 0);
    assert_int_equal(errno, EDOM);
    assert_int_equal(os_mapped_bytes(), before);
}
