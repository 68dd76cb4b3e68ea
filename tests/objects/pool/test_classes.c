/* A pool's family of classes. */
#include "pools.h"
#include "support/dice.h"
#include "support/memory.h"
#include "support/validate.h"

#include <math.h>

TEST(memcacheds_settings_give_memcacheds_classes)
{
    test_skip_if_sanitized(); /* red zones would change the layout */
    slab_pool_t *pool = create((slab_pool_options_t){.min_size = 80, .align = 8});
    const size_t known[][3] = {
        {0, 80, 13107}, {1, 104, 10082}, {2, 136, 7710}, {40, 717184, 1}, {41, MIB, 1}};
    assert_int_equal(slab_pool_class_count(pool), 42);
    for (size_t i = 0; i < COUNT(known); i++) {
        assert_int_equal(stats_at(pool, known[i][0]).chunk_size, known[i][1]);
        assert_int_equal(stats_at(pool, known[i][0]).chunks_per_slab, known[i][2]);
    }
}

TEST(classes_grow_by_at_least_the_alignment)
{
    slab_pool_t *pool = create((slab_pool_options_t){.max_size = 160, .growth_factor = 1.001});
    assert_int_equal(slab_pool_class_count(pool), 10);
    for (size_t i = 0; i < 10; i++)
        assert_int_equal(stats_at(pool, i).chunk_size, 16 * (i + 1));
}

static void check_class(slab_pool_t *pool, size_t index, size_t least, size_t align)
{
    size_t size = stats_at(pool, index).chunk_size;
    assert_at_least(size, least);
    assert_int_equal(slab_pool_class_of(pool, least), index);
    assert_int_equal(slab_pool_class_of(pool, size), index);
    void *chunks[] = {slab_pool_alloc(pool, size), slab_pool_alloc(pool, size)};
    for (size_t i = 0; i < 2; i++) {
        assert_non_null(chunks[i]);
        assert_aligned(chunks[i], align);
        pattern_write(chunks[i], size, i);
    }
    assert_true(pattern_holds(chunks[0], size, size, 0));
    free_all(pool, chunks, 2);
}

TEST_UNDER(every_size_gets_the_smallest_class_that_holds_it, "", OPTIONS("debug"))
{
    struct dice dice = dice_from_environment();
    for (int round = 0; round < 60; round++) {
        slab_pool_options_t options = {.max_size = dice_size(&dice, 4 * MIB),
                                       .growth_factor = 1.1 + (double)dice_roll(&dice, 200) / 100,
                                       .align = (size_t)8 << dice_roll(&dice, 14)};
        options.min_size = dice_size(&dice, options.max_size);
        slab_pool_t *pool = create(options);
        size_t least = 0;
        for (size_t i = 0; i < slab_pool_class_count(pool); i++) {
            check_class(pool, i, least, options.align);
            least = stats_at(pool, i).chunk_size + 1;
        }
        assert_int_equal(least, options.max_size + 1);
        assert_int_equal(slab_pool_class_of(pool, least), -1);
        assert_refused(slab_pool_alloc(pool, least), E2BIG);
        assert_refused(slab_pool_alloc(pool, SIZE_MAX), E2BIG);
        assert_int_equal(slab_pool_destroy(pool), 0);
    }
}

TEST(a_slab_is_one_mib_or_the_largest_class)
{
    test_skip_if_sanitized(); /* red zones would change the layout */
    assert_int_equal(slab_pool_slab_size(create((slab_pool_options_t){.max_size = 100})), MIB);
    slab_pool_t *pool = create((slab_pool_options_t){.max_size = 64 * MIB});
    assert_int_equal(slab_pool_slab_size(pool), 64 * MIB);
    assert_int_equal(stats_at(pool, 0).chunks_per_slab, 4 * MIB);
    check_class(pool, 0, 0, 16);
    check_class(pool, slab_pool_class_count(pool) - 1, 64 * MIB, 16);
}

TEST(bad_options_are_refused_and_change_nothing)
{
    static _Alignas(16) char memory[32];
    const slab_pool_options_t bad[] = {
        {.align = 24},
        {.align = 4},
        {.align = 128 * KIB},
        {.growth_factor = 1},
        {.growth_factor = 0.5},
        {.growth_factor = -2},
        {.growth_factor = NAN},
        {.growth_factor = INFINITY},
        {.growth_factor = 1.001},
        {.min_size = 101, .max_size = 100},
        {.max_size = SIZE_MAX},
        {.limit_bytes = MIB - 1},
        {.limit_bytes = MIB, .max_size = 2 * MIB},
        {.flags = SLAB_PREALLOCATE},
        {.flags = SLAB_NO_COLOR},
        {.flags = 1U << 31},
        {.memory = memory},
        {.memory = memory + 8, .limit_bytes = MIB},
        {.memory = memory, .limit_bytes = SIZE_MAX},
        {.reserved[0] = 1},
    };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_refused(slab_pool_create("bad", &bad[i]), EINVAL);
    validate_nothing_is_left();
}

TEST_UNDER(statistics_compare_the_bytes_asked_for_with_those_given, "", OPTIONS("debug"))
{
    const unsigned modes[] = {0, SLAB_SINGLE_THREAD, SLAB_NO_THREAD_CACHE};
    for (size_t i = 0; i < COUNT(modes); i++) {
        slab_pool_t *pool = create((slab_pool_options_t){.min_size = 128, .flags = modes[i]});
        for (int n = 0; n < 1000; n++)
            assert_non_null(slab_pool_alloc(pool, 100));
        slab_class_stats_t stats = stats_at(pool, 0);
        assert_int_equal(stats.slabs, 1);
        assert_int_equal(stats.used_chunks, 1000);
        assert_int_equal(stats.free_chunks, stats.chunks_per_slab - 1000);
        assert_int_equal(stats.requested_bytes, 100000);
        assert_int_equal(stats.granted_bytes, 128000);
        assert_int_equal(slab_pool_class_stats(pool, slab_pool_class_count(pool), &stats), -1);
        assert_int_equal(slab_pool_destroy(pool), 1000);
    }
}
