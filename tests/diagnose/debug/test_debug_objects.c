#include "core/thread/registry.h"
#include "support/memory.h"
#include "support/reading.h"
#include "support/threads.h"

#define DEBUG_TEST(sentence) TEST_UNDER(sentence, OPTIONS("debug"))

enum { OBJECT_SIZE = 13 };

static int construct(void *object, void *alive)
{
    memset(object, 'c', OBJECT_SIZE);
    ++*(int *)alive;
    return 0;
}

static void destruct(void *object, void *alive)
{
    assert_int_equal(*(char *)object, 'c');
    --*(int *)alive;
}

DEBUG_TEST(an_object_keeps_its_state_and_a_change_to_it_is_caught)
{
    int alive = 0;
    slab_cache_options_t options = {
        .align = 1, .construct = construct, .destruct = destruct, .context = &alive};
    slab_cache_t *cache = slab_cache_create("nodes", OBJECT_SIZE, &options);
    char *object = slab_cache_alloc(cache);
    object[5] = 'x';
    slab_cache_free(cache, object);
    assert_aborts("write after free at offset 9 of the 13-byte block", object[9] = 0;
                  slab_cache_alloc(cache));
    assert_aborts("as its cache shrank", object[9] = 0; slab_cache_shrink(cache));
    assert_aborts("in slab_cache_destroy", object[9] = 0; slab_cache_destroy(cache));
    assert_aborts("at exit", object[9] = 0; exit(0));
    assert_aborts("double free", slab_cache_free(cache, object));

    assert_ptr_equal(slab_cache_alloc(cache), object);
    assert_memory_equal(object, "cccccxccccccc", OBJECT_SIZE);
    assert_aborts("in cache \"nodes\"", object[OBJECT_SIZE] = 0; slab_free(object));
    assert_int_equal(alive, 1);
    assert_int_equal(slab_cache_destroy(cache), 1);
    assert_int_equal(alive, 0);
}

DEBUG_TEST(an_object_in_the_wrong_hands_is_caught)
{
    slab_cache_t *cache = slab_cache_create("right", 64, NULL);
    slab_pool_t *pool = slab_pool_create("wrong", NULL);
    void *object = slab_cache_alloc(cache);
    assert_aborts("on pool \"wrong\", but it belongs to cache", slab_pool_free(pool, object));
    assert_aborts("belongs to malloc's heap", slab_cache_free(cache, slab_malloc(64)));
    assert_aborts("belongs to cache \"right\"", slab_realloc(object, 8));
}

DEBUG_TEST(a_chunk_is_guarded_at_the_size_asked_for)
{
    static _Alignas(64) char lent[MIB];
    const slab_pool_options_t kinds[] = {
        {0}, {.flags = SLAB_SINGLE_THREAD}, {.align = 64, .limit_bytes = MIB, .memory = lent}};
    for (size_t i = 0; i < COUNT(kinds); i++) {
        slab_pool_t *pool = slab_pool_create("items", &kinds[i]);
        char *chunk = slab_pool_alloc(pool, 101);
        assert_aligned(chunk, max_size(kinds[i].align, 16));
        assert_aborts("overflow at offset 101", chunk[101] = 0; slab_pool_free(pool, chunk));
        assert_aborts("underflow at offset -3", chunk[-3] = 0; slab_pool_destroy(pool));
        assert_non_null(slab_pool_alloc(pool, 101));
        slab_free(chunk);
        assert_aborts("write after free at offset 50", chunk[50] = 0; slab_pool_alloc(pool, 101));
        assert_int_equal(slab_pool_destroy(pool), 1);
    }
}

DEBUG_TEST(limits_hold_as_many_objects_as_without_debug)
{
    slab_cache_t *cache =
        slab_cache_create("c", 64, &(slab_cache_options_t){.limit_bytes = 64 * KIB});
    size_t count = 0;
    while (slab_cache_alloc(cache))
        count++;
    assert_in_range(count, 950, 1024);

    slab_pool_t *pool = slab_pool_create("p", &(slab_pool_options_t){.limit_bytes = MIB});
    for (size_t size = 1; size <= MIB; size *= 2) {
        void *chunk = slab_pool_alloc(pool, size);
        assert_non_null(chunk);
        slab_pool_free(pool, memset(chunk, 1, size));
    }
}

DEBUG_TEST(a_trim_does_not_pass_for_a_write_after_free)
{
    slab_pool_t *pool = slab_pool_create("p", NULL);
    void *chunks[64];
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < COUNT(chunks); i++)
            chunks[i] = slab_pool_alloc(pool, 9000);
        for (size_t i = 1; i < COUNT(chunks); i++)
            slab_pool_free(pool, chunks[i]);
        assert_at_least(slab_trim(), 400 * KIB);
    }
    assert_int_equal(slab_pool_destroy(pool), 2);
}

DEBUG_TEST(the_next_user_of_a_slabs_memory_is_not_blamed)
{
    slab_pool_options_t options = {.limit_bytes = MIB, .flags = SLAB_PREALLOCATE};
    slab_pool_t *pool = slab_pool_create("p", &options);
    void *chunks[500];
    for (int round = 0; round < 2; round++) {
        for (size_t i = 0; i < COUNT(chunks); i++)
            chunks[i] = slab_pool_alloc(pool, 200);
        for (size_t i = 0; i < COUNT(chunks); i++)
            slab_pool_free(pool, chunks[i]);
        /* Unpadded, so it is the whole slab; and it leaves the old headers alone. */
        char *whole = slab_pool_alloc(pool, MIB);
        for (size_t i = 0; i < COUNT(chunks); i++)
            whole[(char *)chunks[i] - whole] = 1;
        slab_pool_free(pool, whole);
    }
    assert_int_equal(slab_pool_destroy(pool), 0);
}

static void free_partner(void *object, void *cache)
{
    slab_cache_free(*(slab_cache_t **)cache, *(void **)object);
}

DEBUG_TEST(destructors_may_free_other_objects_of_a_dying_cache)
{
    slab_cache_t *cache = NULL;
    cache = slab_cache_create("c", 8,
                              &(slab_cache_options_t){.destruct = free_partner, .context = &cache});
    void **first = slab_cache_alloc(cache);
    void **second = slab_cache_alloc(cache);
    *first = second;
    *second = first;
    assert_int_equal(slab_cache_destroy(cache), 2);
}

static void use_a_chunk(void *pool)
{
    slab_pool_free(pool, slab_pool_alloc(pool, 10));
}

/* They would otherwise read its slabs while it changes them. */
DEBUG_TEST(the_checks_at_exit_know_of_a_thread_that_has_no_magazine)
{
    slab_pool_t *pool =
        slab_pool_create("p", &(slab_pool_options_t){.flags = SLAB_NO_THREAD_CACHE});
    size_t running = registry_running_count();
    struct worker worker;
    worker_start(&worker);
    worker_do(&worker, use_a_chunk, pool);
    assert_int_equal(registry_running_count(), running + 1);
    worker_stop(&worker);
}
