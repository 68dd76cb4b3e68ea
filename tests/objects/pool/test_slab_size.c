/* Pools whose slabs are small, and chunks that span several of them. */
#include "pools.h"
#include "support/child.h"
#include "support/dice.h"
#include "support/memory.h"
#include "support/validate.h"

#define SLAB (4 * KIB)

static _Alignas(16) char region[64 * KIB];
static void *chunks[5000];

static slab_pool_stats_t totals(const slab_pool_t *pool)
{
    slab_pool_stats_t stats;
    assert_int_equal(slab_pool_stats(pool, &stats), 0);
    return stats;
}

static slab_pool_t *create_small(void *memory, size_t max_size)
{
    return create((slab_pool_options_t){
        .slab_size = SLAB, .max_size = max_size, .memory = memory, .limit_bytes = sizeof region});
}

TEST(every_byte_of_a_64_kib_pool_is_usable)
{
    for (int is_lent = 0; is_lent < 2; is_lent++) {
        slab_pool_t *pool = create_small(is_lent ? region : NULL, 0);
        assert_int_equal(slab_pool_slab_size(pool), SLAB);
        for (size_t size = 16; size <= SLAB; size *= 256) {
            size_t count = exhaust(pool, size, chunks, COUNT(chunks));
            assert_int_equal(count * size, sizeof region);
            free_all(pool, chunks, count);
        }
        assert_int_equal(slab_pool_destroy(pool), 0);
    }
    validate_nothing_is_left();
}

TEST_UNDER(a_64_kib_region_serves_sixteen_classes_at_once, "", OPTIONS("debug"))
{
    slab_pool_t *pool = create_small(region, 0);
    for (size_t i = 0; i < 16; i++) {
        char *chunk = slab_pool_alloc(pool, stats_at(pool, i).chunk_size);
        assert_in_range((uintptr_t)chunk, (uintptr_t)region, (uintptr_t)region + sizeof region - 1);
    }
    assert_refused(slab_pool_alloc(pool, SLAB), ENOMEM);
    assert_int_equal(slab_pool_destroy(pool), 16);
}

TEST(the_default_max_size_is_a_slab_or_a_mib_whichever_is_less)
{
    const size_t sizes[] = {SLAB, 5 * KIB, MIB, 4 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        slab_pool_t *pool = create((slab_pool_options_t){.slab_size = sizes[i]});
        assert_non_null(slab_pool_alloc(pool, min_size(sizes[i], MIB)));
        assert_refused(slab_pool_alloc(pool, min_size(sizes[i], MIB) + 1), E2BIG);
        for (size_t index = 0; index < slab_pool_class_count(pool); index++)
            assert_int_equal(stats_at(pool, index).slab_size, sizes[i]);
        slab_pool_destroy(pool);
    }
}

TEST(bad_slab_sizes_are_refused)
{
    const slab_pool_options_t bad[] = {
        {.slab_size = 3 * KIB},
        {.slab_size = SLAB + 16},
        {.slab_size = GIB + KIB},
        {.slab_size = SIZE_MAX},
        {.slab_size = SLAB, .align = 2 * SLAB},
        {.slab_size = SLAB, .min_size = SLAB + 1},
        {.slab_size = SLAB, .limit_bytes = SLAB - 1},
        {.slab_size = SLAB, .max_size = 2 * SLAB + 1, .limit_bytes = 3 * SLAB - 1},
        {.slab_size = SLAB, .max_size = SLAB + 1, .limit_bytes = MIB, .flags = SLAB_PREALLOCATE},
    };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_refused(slab_pool_create("bad", &bad[i]), EINVAL);
    validate_nothing_is_left();
}

TEST(joined_slabs_are_at_least_fifteen_sixteenths_chunks)
{
    slab_pool_t *pool = create((slab_pool_options_t){.slab_size = SLAB, .max_size = 40 * MIB});
    for (size_t i = 0; i < slab_pool_class_count(pool); i++) {
        slab_class_stats_t stats = stats_at(pool, i);
        assert_int_equal(stats.slab_size % SLAB, 0);
        assert_in_range(stats.chunk_size * stats.chunks_per_slab, stats.slab_size / 16 * 15,
                        stats.slab_size);
        assert_at_most(stats.slab_size, max_size(32 * SLAB, stats.chunk_size + SLAB));
        void *chunk = slab_pool_alloc(pool, stats.chunk_size);
        assert_at_least(slab_usable_size(chunk), stats.chunk_size);
        slab_free(chunk);
    }
    assert_int_equal(slab_pool_destroy(pool), 0);
    validate_nothing_is_left();
}

TEST(a_large_chunk_in_a_region_needs_its_free_slabs_side_by_side)
{
    slab_pool_t *pool = create((slab_pool_options_t){.slab_size = SLAB,
                                                     .max_size = 8 * SLAB,
                                                     .growth_factor = 2,
                                                     .memory = region,
                                                     .limit_bytes = sizeof region});
    void *first = slab_pool_alloc(pool, 16);
    char *large = slab_pool_alloc(pool, 4 * SLAB);
    char *last = slab_pool_alloc(pool, 100);
    assert_ptr_equal(slab_pool_slab_of(pool, large + 3 * SLAB), region + SLAB);
    assert_aborts("slabmalloc: ", slab_pool_free(pool, large + SLAB));
    for (size_t i = 1; i <= 3; i++)
        assert_ptr_equal(slab_pool_take_slab(pool), region + sizeof region - i * SLAB);
    slab_free(large);
    assert_refused(slab_pool_slab_of(pool, large + 3 * SLAB), ENOENT);
    slab_pool_free(pool, first);
    assert_refused(slab_pool_alloc(pool, 8 * SLAB), ENOMEM);
    slab_pool_free(pool, last);
    assert_ptr_equal(slab_pool_alloc(pool, 8 * SLAB), region);
    assert_int_equal(slab_pool_destroy(pool), 1);
    assert_false(slab_owns(region + SLAB));
}

TEST_UNDER(chunks_of_any_size_keep_their_bytes_and_the_limit, "", OPTIONS("debug"))
{
    enum { SLOTS = 12 };
    struct dice dice = dice_from_environment();
    for (int is_lent = 0; is_lent < 2; is_lent++) {
        slab_pool_t *pool = create_small(is_lent ? region : NULL, 6 * SLAB);
        void *held[SLOTS] = {0};
        size_t sizes[SLOTS] = {0};
        for (int step = 0; step < 5000; step++) {
            size_t slot = dice_roll(&dice, SLOTS);
            assert_true(!held[slot] || pattern_holds(held[slot], sizes[slot], sizes[slot], slot));
            slab_pool_free(pool, held[slot]);
            sizes[slot] = dice_size(&dice, 6 * SLAB);
            held[slot] = slab_pool_alloc(pool, sizes[slot]);
            if (held[slot])
                pattern_write(held[slot], sizes[slot], slot);
            assert_at_most(totals(pool).slab_bytes, sizeof region);
        }
        validate_heap();
        slab_pool_reset(pool);
        assert_int_equal(totals(pool).in_use_bytes, 0);
        assert_int_equal(exhaust(pool, 6 * SLAB, chunks, COUNT(chunks)), 2);
        slab_pool_destroy(pool);
    }
    validate_nothing_is_left();
}
