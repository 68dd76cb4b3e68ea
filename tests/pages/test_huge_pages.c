#include "os/memory.h"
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
    if (!os_has_huge_pages())
        test_skip("this machine has no huge pages");
    machine_set_kernel(watchful_kernel);
    crowd_make(size, bytes);
    return advised_bytes;
}

TEST(a_small_heap_takes_no_huge_page)
{
    assert_int_equal(advised_while_filling(64, 200 * KIB), 0);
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

TEST(large_blocks_that_are_barely_touched_do_not_turn_resident)
{
    static const size_t sizes[] = {MIB, 8 * MIB, 100 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t resident = 0;
        for (int count = 0; count < 32; count++) {
            char *block = slab_malloc(sizes[i]);
            block[0] = block[sizes[i] / 2] = 1;
            resident += memory_resident_in(block, sizes[i]);
        }
        assert_at_most(resident, 32 * sizes[i] / 8);
    }
}

TEST_UNDER(making_room_for_a_mapping_does_not_split_huge_pages, OPTIONS("purge_delay=1h"))
{
    void *blocks[200];
    for (size_t i = 0; i < COUNT(blocks); i++)
        blocks[i] = memset(slab_malloc(100 * KIB + 1), 1, 100 * KIB);
    for (size_t i = 0; i < COUNT(blocks); i += 4)
        slab_free(blocks[i]);
    size_t purges = os_call_count(OS_PURGE).calls;
    assert_non_null(slab_malloc(40 * MIB));
    assert_int_equal(os_call_count(OS_PURGE).calls, purges);
}
