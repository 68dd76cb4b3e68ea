/* Constructed state, and the callbacks that keep it. */
#include "support/memory.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <errno.h>
#include <slabmalloc.h>
#include <string.h>

enum { MANY = 2000, SIZE = 48, BUILT = 0xb1, DESTROYED = 0xde };

static void *objects[MANY];
static slab_cache_t *cache;
static _Atomic size_t constructed, destructed;
static size_t most_constructed = SIZE_MAX;
static size_t held; /* how many of `objects` reclaim may free */

static int construct(void *object, void *context)
{
    assert_ptr_equal(context, &cache);
    if (constructed == most_constructed)
        return -1;
    constructed++;
    memset(object, BUILT, SIZE);
    return 0;
}

static void destruct(void *object, void *context)
{
    assert_ptr_equal(context, &cache);
    assert_true(memory_is_all(object, SIZE, BUILT));
    memset(object, DESTROYED, SIZE);
    destructed++;
}

static bool create(slab_cache_options_t options)
{
    options.construct = options.construct ? options.construct : construct;
    options.destruct = options.destruct ? options.destruct : destruct;
    options.context = (void *)&cache;
    cache = slab_cache_create("built", SIZE, &options);
    return cache != NULL;
}

static void take(size_t count)
{
    assert_int_equal(slab_cache_alloc_batch(cache, objects, count), count);
    for (size_t i = 0; i < count; i++)
        assert_true(memory_is_all(objects[i], SIZE, BUILT));
}

static void cycle(void *unused)
{
    (void)unused;
    take(MANY);
    slab_cache_free_batch(cache, objects, MANY);
}

TEST(the_constructor_runs_once_for_each_object_and_its_work_is_kept)
{
    const unsigned modes[] = {0, SLAB_SINGLE_THREAD, SLAB_NO_THREAD_CACHE};
    for (size_t i = 0; i < COUNT(modes); i++) {
        constructed = destructed = 0;
        assert_true(create((slab_cache_options_t){.flags = modes[i]}));
        for (int round = 0; round < 5; round++)
            cycle(NULL);
        assert_int_equal(constructed, MANY);
        assert_int_equal(destructed, 0);
        slab_cache_destroy(cache);
        assert_int_equal(destructed, MANY);
    }
}

TEST_UNDER(a_freed_object_comes_back_with_every_byte_as_it_was, "", OPTIONS("debug"))
{
    slab_cache_t *plain =
        slab_cache_create(NULL, 4 * KIB, &(slab_cache_options_t){.limit_bytes = MIB});
    size_t count = slab_cache_alloc_batch(plain, objects, MANY);
    assert_in_range(count, 200, 256);
    for (size_t i = 0; i < count; i++)
        pattern_write(objects[i], 4 * KIB, (uintptr_t)objects[i]);
    slab_cache_free_batch(plain, objects, count);
    assert_int_equal(slab_cache_alloc_batch(plain, objects, MANY), count);
    for (size_t i = 0; i < count; i++)
        assert_true(pattern_holds(objects[i], 4 * KIB, 4 * KIB, (uintptr_t)objects[i]));
}

TEST_UNDER(each_object_is_destructed_once_by_shrink_trim_or_destroy, "", OPTIONS("debug"))
{
    assert_true(create((slab_cache_options_t){0}));
    cycle(NULL);
    assert_at_least(slab_cache_shrink(cache), MANY * SIZE);
    assert_int_equal(destructed, constructed);

    struct worker sleeper;
    worker_start(&sleeper);
    worker_do(&sleeper, cycle, NULL);
    slab_trim();
    assert_int_equal(destructed, constructed);

    worker_do(&sleeper, cycle, NULL);
    take(10);
    assert_int_equal(slab_cache_destroy(cache), 10);
    worker_stop(&sleeper);
    assert_at_least(constructed, 3 * MANY);
    assert_int_equal(destructed, constructed);
}

TEST_UNDER(a_constructor_that_fails_fails_only_that_allocation, "", OPTIONS("debug"))
{
    assert_true(create((slab_cache_options_t){0}));
    most_constructed = 5;
    assert_int_equal(slab_cache_alloc_batch(cache, objects, 10), 5);
    assert_refused(slab_cache_alloc(cache), ENOMEM);
    most_constructed = SIZE_MAX;
    take(10);
    most_constructed = constructed;
    assert_refused(slab_cache_alloc(cache), ENOMEM);
    assert_int_equal(slab_cache_destroy(cache), 15);
    assert_int_equal(destructed, 15);
}

TEST_UNDER(the_reserve_is_ready_at_creation_and_is_kept, "", OPTIONS("debug"))
{
    assert_true(create((slab_cache_options_t){.reserve_objects = 300}));
    assert_int_equal(constructed, 300);
    cycle(NULL);
    slab_cache_shrink(cache);
    slab_trim();
    assert_at_least(destructed, 1);
    most_constructed = constructed;
    take(300);
}

TEST(a_reserve_that_cannot_be_made_leaves_nothing_behind)
{
    most_constructed = 100;
    assert_false(create((slab_cache_options_t){.reserve_objects = 300}));
    assert_int_equal(errno, ENOMEM);
    assert_int_equal(destructed, 100);
    validate_nothing_is_left();
}

/* Between them, these calls need every lock that could be held around a callback. */
static void use_the_allocator(void)
{
    slab_free(slab_malloc(100));
    slab_cache_destroy(slab_cache_create(NULL, 8, NULL));
    slab_cache_stats_t stats;
    assert_int_equal(slab_cache_stats(cache, &stats), 0);
}

static int construct_with_a_twin(void *object, void *context)
{
    static bool is_twin;
    use_the_allocator();
    if (!is_twin) {
        is_twin = true;
        slab_cache_free(cache, slab_cache_alloc(cache));
        is_twin = false;
    }
    return construct(object, context);
}

static void destruct_busily(void *object, void *context)
{
    slab_free(slab_malloc(100));
    slab_cache_destroy(slab_cache_create(NULL, 8, NULL));
    destruct(object, context);
}

TEST_UNDER(callbacks_may_use_the_allocator_and_their_own_cache, "", OPTIONS("debug"))
{
    assert_true(create(
        (slab_cache_options_t){.construct = construct_with_a_twin, .destruct = destruct_busily}));
    cycle(NULL);
    slab_trim();
    take(10);
    slab_cache_destroy(cache);
    assert_at_least(constructed, MANY + 10);
    assert_int_equal(destructed, constructed);
    validate_heap();
}

static void reclaim(void *context)
{
    assert_ptr_equal(context, &cache);
    use_the_allocator();
    if (held)
        slab_cache_free(cache, objects[--held]);
}

TEST_UNDER(reclaim_is_asked_before_the_limit_fails_an_allocation, "", OPTIONS("debug"))
{
    assert_true(create((slab_cache_options_t){.reclaim = reclaim, .limit_bytes = 64 * KIB}));
    size_t count = slab_cache_alloc_batch(cache, objects, MANY);
    assert_at_most(count, MANY - 1);
    held = 2;
    assert_ptr_equal(slab_cache_alloc(cache), objects[1]);
    assert_ptr_equal(slab_cache_alloc(cache), objects[0]);
    assert_refused(slab_cache_alloc(cache), ENOMEM);
}

static void drop_hoard(void *context)
{
    slab_cache_free_batch(*(slab_cache_t **)context, objects, held);
    held = 0;
}

TEST_UNDER(reclaim_is_asked_before_malloc_fails, OPTIONS("limit=32M"))
{
    slab_cache_options_t options = {.reclaim = drop_hoard, .context = (void *)&cache};
    cache = slab_cache_create("hoard", 64 * KIB, &options);
    held = slab_cache_alloc_batch(cache, objects, 320);
    assert_int_equal(held, 320);
    assert_non_null(slab_malloc(20 * MIB));
    assert_int_equal(held, 0);
}
