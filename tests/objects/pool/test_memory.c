/* Where a pool's memory comes from and goes to. */
#include "core/pages/segment.h"
#include "pools.h"
#include "support/child.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/threads.h"
#include "support/validate.h"

#include <string.h>
#include <sys/resource.h>

enum { MOST = 20000 };
static void *chunks[MOST];
static _Alignas(16) char region[4 * MIB + 100];

/* Each has four slabs. */
static const slab_pool_options_t kinds[] = {
    {.limit_bytes = 5 * MIB - 1},
    {.limit_bytes = 4 * MIB, .flags = SLAB_SINGLE_THREAD},
    {.limit_bytes = 4 * MIB, .flags = SLAB_NO_THREAD_CACHE},
    {.limit_bytes = 4 * MIB, .flags = SLAB_PREALLOCATE},
    {.limit_bytes = sizeof region, .memory = region},
};

TEST_UNDER(the_limit_is_hard_and_an_empty_slab_serves_any_class, "", OPTIONS("debug"))
{
    const size_t sizes[] = {300, MIB, 5000, 300000, 300};
    for (size_t kind = 0; kind < COUNT(kinds); kind++) {
        slab_pool_t *pool = create(kinds[kind]);
        for (size_t i = 0; i < COUNT(sizes); i++) {
            size_t count = exhaust(pool, sizes[i], chunks, MOST);
            assert_int_equal(count, 4 * stats_for(pool, sizes[i]).chunks_per_slab);
            assert_refused(slab_pool_alloc(pool, 1), ENOMEM);
            for (size_t n = 0; n < count; n++)
                pattern_write(chunks[n], sizes[i], n);
            for (size_t n = 0; n < count; n++)
                assert_true(pattern_holds(chunks[n], sizes[i], sizes[i], n));
            validate_heap();
            free_all(pool, chunks, count);
        }
        assert_int_equal(slab_pool_destroy(pool), 0);
    }
}

static void use_one_of_each_of_four_classes(void *pool)
{
    for (size_t size = 16; size <= 128; size *= 2)
        slab_pool_free(pool, slab_pool_alloc(pool, size));
}

TEST(slabs_that_only_a_sleeping_threads_cache_holds_serve_other_classes)
{
    slab_pool_t *pool = create(kinds[0]);
    struct worker sleeper;
    worker_start(&sleeper);
    worker_do(&sleeper, use_one_of_each_of_four_classes, pool);
    assert_int_equal(exhaust(pool, MIB, chunks, MOST), 4);
    worker_stop(&sleeper);
}

TEST(empty_slabs_return_to_the_os)
{
    slab_pool_t *pool = create((slab_pool_options_t){0});
    for (size_t i = 0; i < 2000; i++)
        chunks[i] = memset(slab_pool_alloc(pool, 4000), 1, 4000);
    free_all(pool, chunks, 2000);
    slab_trim();
    assert_int_equal(stats_for(pool, 4000).slabs, 0);
    assert_int_equal(validate_heap().taken_runs, 0);
}

static size_t system_calls;

static long count_call(long number, const long arguments[6])
{
    system_calls++;
    return machine_call(number, arguments);
}

static long page_faults(void)
{
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt;
}

static void use_all_of(void *pool)
{
    for (size_t size = 256; size <= MIB; size *= 4) {
        size_t count = exhaust(pool, size, chunks, MOST);
        for (size_t i = 0; i < count; i++)
            memset(chunks[i], 1, size);
        free_all(pool, chunks, count);
    }
}

TEST(a_preallocated_pool_makes_no_system_call_and_takes_no_new_pages)
{
    slab_pool_t *pool = create(kinds[3]);
    slab_trim();
    memset((void *)chunks, 0, sizeof chunks);
    long faults = page_faults();
    machine_set_kernel(count_call);
    use_all_of(pool);
    if (!IS_SANITIZED) /* this test's own code has to be paged in */
        assert_at_most(page_faults() - faults, 32);
    on_another_thread(use_all_of, pool);
    assert_int_equal(system_calls, 0);
}

TEST_UNDER(a_preallocation_that_cannot_be_had_leaves_nothing_behind, OPTIONS("limit=16M"))
{
    slab_pool_options_t options = {.limit_bytes = 64 * MIB, .flags = SLAB_PREALLOCATE};
    assert_refused(slab_pool_create(NULL, &options), ENOMEM);
    options.limit_bytes = SIZE_MAX;
    assert_refused(slab_pool_create(NULL, &options), ENOMEM);
    validate_nothing_is_left();
}

static void check_pool_in(char *memory)
{
    slab_pool_options_t options = {.memory = memory, .limit_bytes = 2 * MIB + 50};
    memset(memory + 2 * MIB, 7, 50);
    slab_pool_t *pool = create(options);
    assert_refused(slab_pool_create("overlapping", &options), EINVAL);
    size_t count = exhaust(pool, 1000, chunks, MOST);
    assert_int_equal(count, 2 * stats_for(pool, 1000).chunks_per_slab);
    for (size_t i = 0; i < count; i++) {
        assert_in_range((uintptr_t)chunks[i], (uintptr_t)memory,
                        (uintptr_t)memory + 2 * MIB - 1000);
        memset(chunks[i], 1, 1000);
    }
    for (size_t i = 0; i < count - 1; i++)
        slab_free(chunks[i]);
    slab_trim();
    assert_int_equal(slab_pool_destroy(pool), 1);
    assert_true(memory_is_all(memory + 2 * MIB, 50, 7));
    memset(memory, 0, 2 * MIB);
}

TEST_UNDER(a_pool_lives_in_any_memory_of_the_callers, "", OPTIONS("debug"))
{
    check_pool_in(region + 16);
    for (size_t size = 3 * MIB; size < 100 * MIB; size *= 30) {
        char *block = slab_malloc(size);
        check_pool_in(block);
        slab_free(block);
    }
    slab_pool_t *outer = create((slab_pool_options_t){.max_size = 3 * MIB});
    char *chunk = slab_pool_alloc(outer, 3 * MIB);
    check_pool_in(chunk);
    slab_free(chunk);
    assert_int_equal(slab_pool_destroy(outer), 0);
}

TEST(mistakes_are_caught_in_every_kind_of_pool)
{
    slab_pool_t *other = slab_pool_create("other", NULL);
    for (size_t kind = 0; kind < COUNT(kinds); kind++) {
        slab_pool_t *pool = create(kinds[kind]);
        char *kept = slab_pool_alloc(pool, 100);
        char *freed = slab_pool_alloc(pool, 100);
        char *last_of_its_slab = slab_pool_alloc(pool, 5000);
        slab_pool_free(pool, freed);
        slab_pool_free(pool, last_of_its_slab);
        slab_pool_free(pool, NULL);
        assert_aborts("double free", slab_pool_free(pool, freed));
        assert_aborts("slabmalloc: ", slab_pool_free(pool, last_of_its_slab));
        assert_aborts("slabmalloc: ", slab_pool_free(pool, kept + 16));
        assert_aborts("pool \"other\", but it belongs to pool \"chunks\"",
                      slab_pool_free(other, kept));
        assert_int_equal(slab_pool_destroy(pool), 1);
    }
}

/* ---- Looking at slabs ---- */

TEST_UNDER(listing_each_slab_gives_each_live_chunk_once, "", OPTIONS("debug"))
{
    for (size_t kind = 0; kind < COUNT(kinds); kind++) {
        slab_pool_t *pool = create(kinds[kind]);
        size_t class_index = (size_t)slab_pool_class_of(pool, 1000);
        size_t count = exhaust(pool, 1000, chunks, MOST);
        size_t live = 0;
        for (size_t i = 0; i < count; i++) {
            *(int *)chunks[i] = i % 3 == 0;
            live += i % 3 == 0;
            if (i % 3)
                slab_pool_free(pool, chunks[i]);
        }
        for (size_t position = 0; position < 4; position++) {
            char *from = slab_pool_slab_at(pool, class_index, position);
            assert_non_null(from);
            for (size_t some; (some = slab_pool_list_chunks(pool, from, chunks, 7)); live -= some) {
                for (size_t i = 0; i < some; i++)
                    assert_int_equal((*(int *)chunks[i])++, 1);
                from = (char *)chunks[some - 1] + 1;
            }
        }
        assert_int_equal(live, 0);
        assert_refused(slab_pool_slab_at(pool, class_index, 4), ENOENT);
        assert_refused(slab_pool_slab_at(pool, slab_pool_class_count(pool), 0), EINVAL);
        slab_pool_destroy(pool);
    }
}

TEST(addresses_outside_a_pools_slabs_have_no_chunks)
{
    slab_pool_t *pool = create(kinds[2]);
    void *gone = slab_pool_alloc(pool, 100);
    slab_pool_free(pool, gone);
    void *strangers[] = {NULL, region, slab_malloc(100), slab_pool_alloc(create(kinds[2]), 100),
                         gone};
    for (size_t i = 0; i < COUNT(strangers); i++)
        assert_int_equal(slab_pool_list_chunks(pool, strangers[i], chunks, MOST), 0);
}

TEST(whole_slabs_count_against_the_limit_and_go_with_the_pool)
{
    for (size_t kind = 0; kind < COUNT(kinds); kind++) {
        slab_pool_t *pool = create(kinds[kind]);
        use_one_of_each_of_four_classes(pool);
        char *slabs[3];
        for (size_t i = 0; i < COUNT(slabs); i++) {
            slabs[i] = slab_pool_take_slab(pool);
            assert_non_null(slabs[i]);
            memset(slabs[i], (int)i, MIB);
        }
        assert_int_equal(exhaust(pool, MIB, chunks, MOST), 1);
        memset(chunks[0], 9, MIB);
        assert_refused(slab_pool_take_slab(pool), ENOMEM);
        slab_trim();
        for (size_t i = 0; i < COUNT(slabs); i++)
            assert_true(memory_is_all(slabs[i], MIB, (unsigned char)i));
        assert_int_equal(slab_pool_destroy(pool), 1);
        validate_nothing_is_left();
    }
}

/* Any other header might be changing under free's eyes, or belong to a slab of the caller's. */
TEST(a_chunk_inside_a_large_block_leads_free_to_that_blocks_header)
{
    char *block = slab_malloc(4 * MIB);
    slab_pool_t *pool =
        slab_pool_create("lodger", &(slab_pool_options_t){.memory = block, .limit_bytes = 4 * MIB});
    for (char *chunk; (chunk = slab_pool_alloc(pool, 10 * KIB));)
        assert_ptr_equal(segment_run_at(chunk), segment_run_at(block));
    assert_at_least(slab_pool_destroy(pool), 300);
    slab_free(block);
}
