#include "support/memory.h"
#include "support/test.h"
#include "support/validate.h"

#include <errno.h>
#include <slabmalloc.h>

TEST(null_is_nothing_to_every_call)
{
    slab_free(NULL);
    assert_int_equal(slab_usable_size(NULL), 0);
    assert_false(slab_owns(NULL));
    assert_int_equal(slab_trim(), 0);
    assert_null(slab_realloc(slab_realloc(NULL, 10), 0));
    validate_nothing_is_left();
}

TEST(every_alignment_is_met_at_every_kind_of_size)
{
    static const size_t sizes[] = {0, 1, 100, 4097, 20000, 600 * KIB, 40 * MIB};
    for (size_t align = 1; align <= 256 * MIB; align *= 2) {
        char *blocks[COUNT(sizes)][2];
        for (size_t i = 0; i < COUNT(sizes) * 2; i++) {
            char *block = blocks[i / 2][i % 2] = slab_aligned_alloc(align, sizes[i / 2]);
            assert_non_null(block);
            assert_aligned(block, max_size(align, 16));
            assert_at_least(slab_usable_size(block), sizes[i / 2]);
            pattern_write(block, min_size(sizes[i / 2], 8 * KIB), i);
        }
        for (size_t i = 0; i < COUNT(sizes) * 2; i++) {
            char *block = slab_realloc(blocks[i / 2][i % 2], sizes[i / 2] + 5000);
            assert_true(pattern_holds(block, SIZE_MAX, min_size(sizes[i / 2], 8 * KIB), i));
            slab_free(block);
        }
    }
    validate_nothing_is_left();
}

TEST(an_alignment_that_is_no_power_of_two_is_invalid)
{
    assert_refused(slab_aligned_alloc(0, 8), EINVAL);
    assert_refused(slab_aligned_alloc(24, 48), EINVAL);
    assert_refused(slab_aligned_alloc(SIZE_MAX, 8), EINVAL);
}

TEST(sizes_near_any_power_of_two_that_cannot_be_had_are_refused_and_lose_nothing)
{
    static const size_t sizes[] = {100, 100 * KIB, 100 * MIB};
    assert_int_equal(slab_option_set("limit", "1G"), 0);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char *block = slab_malloc(sizes[i]);
        pattern_write(block, sizes[i], i);
        for (size_t power = 2 * GIB; power; power *= 2) {
            const size_t huge[] = {power - 1, power, power + 1, 2 * power - 4 * KIB, 2 * power - 1};
            for (size_t j = 0; j < COUNT(huge); j++) {
                assert_refused(slab_malloc(huge[j]), ENOMEM);
                assert_refused(slab_calloc(huge[j], 2), ENOMEM);
                assert_refused(slab_aligned_alloc(power, huge[j]), ENOMEM);
                assert_refused(slab_realloc(block, huge[j]), ENOMEM);
            }
        }
        assert_true(pattern_holds(block, sizes[i], sizes[i], i));
        slab_free(block);
    }
    assert_refused(slab_aligned_alloc((size_t)1 << 63, 1), ENOMEM);
    validate_nothing_is_left();
}

TEST(the_allocator_owns_all_of_a_live_block_and_none_of_a_released_one)
{
    for (size_t size = 1; size < GIB; size *= 7) {
        char *block = slab_malloc(size);
        assert_true(slab_owns(block));
        assert_true(slab_owns(block + size / 2));
        assert_true(slab_owns(block + size - 1));
        slab_free(block);
        slab_trim();
        assert_false(slab_owns(block));
    }
}

TEST(any_address_may_be_asked_about)
{
    uintptr_t block = (uintptr_t)slab_malloc(1);
    size_t owned = 0;
    for (uintptr_t at = block - 128 * MIB; at < block + 128 * MIB; at += 4 * KIB)
        owned += slab_owns((void *)at);
    assert_in_range(owned, 1, 16);
    for (unsigned bit = 26; bit < 64; bit++)
        assert_false(slab_owns((void *)(block ^ (uintptr_t)1 << bit)));
}

TEST(a_bad_option_is_invalid_and_changes_nothing)
{
    static const char *const bad[][2] = {{"limti", "1M"}, {"limit", "1Q"}, {NULL, "1"}};
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_fails(slab_option_set(bad[i][0], bad[i][1]), EINVAL);
    assert_non_null(slab_malloc(2 * MIB));
}

TEST(the_version_is_the_headers)
{
    assert_string_equal(slab_version(), SLAB_VERSION);
}
