/* slab_pool_reset. */
#include "pools.h"
#include "support/child.h"
#include "support/threads.h"
#include "support/validate.h"

#include <string.h>

#define LIMIT (64 * KIB)

static void *chunks[LIMIT / 64];

TEST_UNDER(a_reset_frees_everything_in_every_kind_of_pool, "", OPTIONS("debug"), OPTIONS("leaks"))
{
    static _Alignas(16) char region[LIMIT];
    const slab_pool_options_t kinds[] = {
        {0},
        {.flags = SLAB_SINGLE_THREAD},
        {.flags = SLAB_NO_THREAD_CACHE},
        {.flags = SLAB_PREALLOCATE},
        {.memory = region},
    };
    for (size_t i = 0; i < COUNT(kinds); i++) {
        slab_pool_options_t options = kinds[i];
        options.slab_size = 4 * KIB;
        options.limit_bytes = LIMIT;
        slab_pool_t *pool = create(options);
        size_t counts[2] = {0};
        for (size_t round = 0; round < 6; round++) {
            size_t size = round / 2 == 1 ? 700 : 100;
            size_t count = exhaust(pool, size, chunks, COUNT(chunks));
            for (size_t n = 0; n < count; n++)
                memset(chunks[n], 0xee, size);
            free_all(pool, chunks, 10);
            assert_int_equal(slab_pool_reset(pool), count - 10);
            assert_int_equal(stats_for(pool, size).slabs, 0);
            counts[size == 100] += count;
            assert_int_equal(stats_for(pool, size).requested_bytes, counts[size == 100] * size);
            assert_at_least(count * size, LIMIT / 3);
            validate_heap();
        }
        assert_int_equal(slab_pool_reset(pool), 0);
        assert_int_equal(slab_pool_destroy(pool), 0);
    }
    assert_int_equal(slab_pool_reset(NULL), 0);
    validate_nothing_is_left();
}

static void use_and_keep_one(void *pool)
{
    slab_pool_free(pool, slab_pool_alloc(pool, 100));
    assert_non_null(slab_pool_alloc(pool, 100));
}

TEST(a_reset_takes_back_what_other_threads_have_cached)
{
    slab_pool_t *pool = create((slab_pool_options_t){.slab_size = 4 * KIB, .limit_bytes = LIMIT});
    struct worker worker;
    worker_start(&worker);
    for (int round = 0; round < 3; round++) {
        worker_do(&worker, use_and_keep_one, pool);
        assert_int_equal(slab_pool_reset(pool), 1);
        assert_int_equal(exhaust(pool, 4 * KIB, chunks, COUNT(chunks)), 16);
        assert_int_equal(slab_pool_reset(pool), 16);
    }
    worker_stop(&worker);
    validate_heap();
}

TEST(a_taken_slab_outlasts_a_reset)
{
    slab_pool_t *pool = create((slab_pool_options_t){.slab_size = 4 * KIB, .limit_bytes = LIMIT});
    assert_non_null(slab_pool_take_slab(pool));
    assert_int_equal(slab_pool_reset(pool), 0);
    assert_int_equal(exhaust(pool, 4 * KIB, chunks, COUNT(chunks)), 15);
}

TEST_UNDER(a_free_after_a_reset_aborts, "", OPTIONS("debug"))
{
    slab_pool_t *pool = create((slab_pool_options_t){0});
    void *chunk = slab_pool_alloc(pool, 100);
    slab_pool_reset(pool);
    assert_aborts("slabmalloc: ", slab_pool_free(pool, chunk));
}

TEST_UNDER(a_reset_in_debug_mode_finds_an_overflow, OPTIONS("debug"))
{
    slab_pool_t *pool = create((slab_pool_options_t){0});
    char *chunk = slab_pool_alloc(pool, 100);
    assert_aborts("slab_pool_reset", chunk[100] = 1, slab_pool_reset(pool));
}
