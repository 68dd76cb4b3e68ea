#include "os/memory.h"
#include "support/child.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"

#include <slabmalloc.h>
#include <string.h>
#include <sys/mman.h>

static size_t advised_bytes;

static long watchful_kernel(long number, const long arguments[6])
{
    if (number == SYS_madvise && arguments[2] == MADV_HUGEPAGE)
        advised_bytes += (size_t)arguments[1];
    return machine_call(number, arguments);
}

static size_t advised_while_filling(size_t size, size_t bytes)
{
    if (!memory_has_huge_pages())
        test_skip("this machine has no huge pages");
    machine_set_kernel(watchful_kernel);
    for (size_t done = 0; done < bytes; done += size)
        memset(slab_malloc(size), 1, size);
    return advised_bytes;
}

TEST(a_small_heap_takes_no_huge_page)
{
    assert_int_equal(advised_while_filling(64, 1500 * KIB), 0);
}

TEST(a_heap_that_fills_with_small_blocks_gets_huge_pages)
{
    assert_at_least(advised_while_filling(500, 32 * MIB), 16 * MIB);
}

TEST(large_blocks_that_the_program_fills_get_huge_pages)
{
    assert_at_least(advised_while_filling(4 * MIB, 64 * MIB), 32 * MIB);
}

TEST_UNDER(switched_off_they_are_never_asked_for, OPTIONS("huge_pages=off"))
{
    advised_while_filling(500, 16 * MIB);
    assert_int_equal(advised_while_filling(40 * MIB, 80 * MIB), 0);
}

static size_t splits;

static long kernel_that_counts_splits(long number, const long arguments[6])
{
    splits += number == SYS_madvise && arguments[2] == MADV_COLD;
    return machine_call(number, arguments);
}

TEST_UNDER(a_huge_page_that_is_purged_in_part_is_split_and_a_whole_one_is_not,
           OPTIONS("huge_pages=on,retain=1G"))
{
    struct crowd crowd = crowd_make(64 * KIB, 32 * MIB);
    machine_set_kernel(kernel_that_counts_splits);
    crowd_thin(&crowd, 24);
    slab_trim();
    assert_in_range(splits, 14, 34);
    crowd_free(&crowd);
    slab_trim();

    crowd = crowd_make(64 * KIB, 32 * MIB);
    splits = 0;
    crowd_free(&crowd);
    slab_trim();
    assert_int_equal(splits, 0);
}

TEST(a_forked_child_does_not_start_with_one)
{
    advised_while_filling(500, 16 * MIB);
    advised_bytes = 0;
    assert_survives(for (size_t i = 0; i < 3; i++) crowd_make(500, 600 * KIB);
                    assert_int_equal(advised_bytes, 0));
}
