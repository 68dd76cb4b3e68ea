#include "core/pages/account.h"
#include "core/slab/slab.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/require.h"
#include "support/test.h"
#include "support/validate.h"

#include <slabmalloc.h>
#include <string.h>

TEST(above_128_bytes_rounding_wastes_at_most_an_eighth)
{
    for (size_t size = 129; size < 100 * MIB; size += size / 200 + 1) {
        void *block = slab_malloc(size);
        assert_aligned(block, 16);
        assert_in_range(slab_usable_size(block), size,
                        size + size / 8 + (size > 16 * KIB ? UNIT_SIZE /* colour */ : 0));
        slab_free(block);
    }
    validate_nothing_is_left();
}

TEST(a_dense_heap_holds_little_more_than_its_blocks)
{
    static const size_t sizes[] = {16, 64, 1024, 4096, 16384, 65536};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        struct crowd crowd = crowd_make(sizes[i], sizes[i] < 100 ? 8 * MIB : 32 * MIB);
        size_t bytes = crowd.count * crowd.size;
        assert_at_most(account_read().resident_bytes, bytes + bytes / 16 + 3 * MIB);
        crowd_free(&crowd);
        validate_nothing_is_left();
    }
}

static size_t count_neighbours(const struct crowd *crowd, size_t reach)
{
    size_t count = 0;
    for (size_t i = 1; i < crowd->count; i++) {
        uintptr_t a = (uintptr_t)crowd->blocks[i - 1];
        uintptr_t b = (uintptr_t)crowd->blocks[i];
        count += max_size(a, b) - min_size(a, b) <= reach;
    }
    return count;
}

TEST(blocks_allocated_together_lie_together_also_in_a_used_heap)
{
    struct crowd crowd = crowd_make(48, 2 * MIB);
    assert_at_least(count_neighbours(&crowd, 48), crowd.count * 9 / 10);

    /* Frees two in three, in a scattered order. */
    for (size_t i = 0; i < crowd.count; i++) {
        size_t index = i * 7919 % crowd.count;
        if (index % 3)
            slab_free(crowd.blocks[index]);
    }
    struct crowd later = crowd_make(48, MIB);
    assert_at_least(count_neighbours(&later, 4 * 48), later.count * 8 / 10);
}

TEST_UNDER(memory_that_one_class_has_freed_serves_any_other, OPTIONS("retain=1G"))
{
    for (size_t size = 100; size < MIB; size *= 3) {
        struct crowd crowd = crowd_make(size, 16 * MIB);
        crowd_free(&crowd);
    }
    assert_at_most(account_read().peak_bytes, 28 * MIB);
}

TEST(calloc_clears_what_was_used_before)
{
    for (size_t size = 1; size < 48 * MIB; size += size / 2 + 1) {
        for (int round = 0; round < 2; round++) {
            char *block = slab_calloc(size, 1);
            assert_true(memory_is_all(block, size, 0));
            slab_free(memset(block, 0xff, size));
        }
    }
}

/* With huge pages, a probe may make one of them resident. */
TEST_UNDER(calloc_does_not_touch_memory_that_is_known_to_be_zero, OPTIONS("huge_pages=off"))
{
    for (size_t size = 256 * KIB; size <= GIB; size *= 4)
        assert_at_most(memory_resident_in(slab_calloc(size, 1), size), 64 * KIB);
}

TEST(a_block_that_is_handed_out_carries_no_trace_of_its_mark)
{
    for (size_t size = 1; size < 2 * MIB; size += size / 2 + 1) {
        for (int round = 0; round < 3; round++) {
            void *block = slab_malloc(size);
            assert_false(mark_is_suspected(block, mark_secret));
            slab_free(block);
        }
    }
}

TEST(realloc_stays_put_within_a_class_and_for_a_large_block_with_room)
{
    char *block = slab_malloc(1000);
    assert_ptr_equal(slab_realloc(block, slab_usable_size(block)), block);
    assert_ptr_equal(slab_realloc(block, 900), block);

    block = slab_malloc(100 * KIB);
    assert_ptr_equal(slab_realloc(block, 900 * KIB), block);
    assert_ptr_equal(slab_realloc(block, 200 * KIB), block);
    assert_at_most(slab_usable_size(block), 300 * KIB);
    validate_heap();
}

TEST(realloc_to_far_less_gives_the_rest_back)
{
    for (size_t size = KIB; size <= 256 * MIB; size *= 8) {
        char *block = slab_malloc(size);
        pattern_write(block, size, size);
        block = slab_realloc(block, 40);
        assert_true(pattern_holds(block, 40, size, size));
        assert_at_most(slab_usable_size(block), 128);
        slab_free(block);
    }
    validate_nothing_is_left();
}

TEST(a_very_large_block_is_remapped_and_not_copied)
{
    char *block = slab_malloc(100 * MIB);
    pattern_write(block, 100 * MIB, 1);
    block = slab_realloc(block, GIB);
    assert_at_least(machine_call_count(SYS_mremap), 1);
    assert_at_most(memory_resident_in(block, GIB), 50 * MIB);
    assert_true(pattern_holds(block, GIB, 100 * MIB, 1));
    assert_ptr_equal(slab_realloc(block, 50 * MIB), block);
    assert_true(pattern_holds(block, 50 * MIB, 100 * MIB, 1));
    slab_free(block);
    validate_nothing_is_left();
}

TEST(blocks_that_creep_up_side_by_side_are_moved_a_linear_amount)
{
    enum { STEP = 256, FINAL_SIZE = 6 << 20 };
    char *blocks[2] = {0};
    size_t moved = 0;
    for (size_t size = STEP; size <= FINAL_SIZE; size += STEP) {
        for (size_t i = 0; i < COUNT(blocks); i++) {
            char *grown = slab_realloc(blocks[i], size);
            moved += grown != blocks[i] ? size : 0;
            blocks[i] = grown;
            require(grown);
            memset(grown + size - STEP, (int)i + 1, STEP);
        }
    }
    assert_at_most(moved, 10 * COUNT(blocks) * FINAL_SIZE);
    assert_true(memory_is_all(blocks[0], FINAL_SIZE, 1));
    assert_true(memory_is_all(blocks[1], FINAL_SIZE, 2));
}

TEST_UNDER(the_large_threshold_says_which_blocks_bypass_the_slabs, OPTIONS("large_threshold=4K"))
{
    assert_false(slab_is_large(slab_at(slab_malloc(4 * KIB))));
    assert_true(slab_is_large(slab_at(slab_malloc(4 * KIB + 1))));
    assert_int_equal(slab_option_set("large_threshold", "200K"), 0);
    assert_false(slab_is_large(slab_at(slab_malloc(100 * KIB))));
    validate_heap();
}
