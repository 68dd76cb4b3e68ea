/* Object caches without callbacks: sizes, limits, batches, threads and mistakes. */
#include "support/child.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <errno.h>
#include <slabmalloc.h>
#include <stdio.h>
#include <string.h>

enum { MANY = 5000 };
static void *objects[MANY];

static const unsigned modes[] = {0, SLAB_SINGLE_THREAD, SLAB_NO_THREAD_CACHE,
                                 SLAB_SINGLE_THREAD | SLAB_NO_THREAD_CACHE};

static slab_cache_t *create(size_t size, slab_cache_options_t options)
{
    slab_cache_t *cache = slab_cache_create("widgets", size, &options);
    assert_non_null(cache);
    return cache;
}

static slab_cache_t *create_plain(void)
{
    return create(64, (slab_cache_options_t){0});
}

static slab_cache_stats_t stats_of(const slab_cache_t *cache)
{
    slab_cache_stats_t stats;
    assert_int_equal(slab_cache_stats(cache, &stats), 0);
    return stats;
}

static void take(slab_cache_t *cache, size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        objects[i] = slab_cache_alloc(cache);
        assert_non_null(objects[i]);
        pattern_write(objects[i], size, i);
    }
}

static void give_back(slab_cache_t *cache, size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++) {
        assert_true(pattern_holds(objects[i], size, size, i));
        slab_cache_free(cache, objects[i]);
    }
}

TEST_UNDER(objects_of_any_size_and_alignment_do_not_overlap, "", OPTIONS("debug"))
{
    const size_t sizes[] = {1, 2, 3, 7, 8, 24, 100, 4096, 4097, 65537, MIB - 1, MIB};
    for (size_t i = 0; i < COUNT(sizes); i++)
        for (size_t align = 1; align <= 64 * KIB; align *= 2) {
            slab_cache_t *cache = create(sizes[i], (slab_cache_options_t){.align = align});
            size_t count = clamp_size(256 * KIB / max_size(sizes[i], align), 3, 300);
            take(cache, count, sizes[i]);
            for (size_t n = 0; n < count; n++) {
                assert_aligned(objects[n], align);
                assert_at_least(slab_usable_size(objects[n]), sizes[i]);
            }
            give_back(cache, count, sizes[i]);
            assert_int_equal(slab_cache_destroy(cache), 0);
        }
}

TEST(bad_arguments_are_refused_and_change_nothing)
{
    const slab_cache_options_t bad[] = {
        {.align = 24},
        {.align = 128 * KIB},
        {.flags = SLAB_PREALLOCATE},
        {.flags = 1U << 31},
        {.limit_bytes = 63},
        {.limit_bytes = 64 * KIB, .reserve_objects = 2000},
        {.reserve_objects = SIZE_MAX},
        {.reserved[7] = 1},
    };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_refused(slab_cache_create("bad", 64, &bad[i]), EINVAL);
    assert_refused(slab_cache_create("bad", 0, NULL), EINVAL);
    assert_refused(slab_cache_create("bad", MIB + 1, NULL), EINVAL);
    assert_refused(slab_cache_create("bad", SIZE_MAX, NULL), EINVAL);
    validate_nothing_is_left();
}

/* How many of a page's cache lines the objects start at. */
static int count_colors(unsigned flags)
{
    slab_cache_t *cache = create(4 * KIB, (slab_cache_options_t){.flags = flags});
    take(cache, 1000, 1);
    uint64_t lines = 0;
    for (size_t i = 0; i < 1000; i++)
        lines |= (uint64_t)1 << ((uintptr_t)objects[i] / CACHE_LINE % 64);
    slab_cache_destroy(cache);
    return __builtin_popcountll(lines);
}

TEST(slabs_are_colored_unless_that_is_switched_off)
{
    test_skip_if_sanitized(); /* red zones would change the layout */
    assert_at_least(count_colors(0), 8);
    assert_int_equal(count_colors(SLAB_NO_COLOR), 1);
}

TEST_UNDER(plain_free_routes_an_object_to_its_cache, "", OPTIONS("debug"))
{
    for (size_t i = 0; i < COUNT(modes); i++) {
        slab_cache_t *cache = create(64, (slab_cache_options_t){.flags = modes[i]});
        take(cache, MANY, 64);
        for (size_t n = 1; n < MANY; n++)
            slab_free(objects[n]);
        slab_cache_free(cache, NULL);
        assert_int_equal(slab_cache_destroy(cache), 1);
    }
}

TEST_UNDER(a_free_into_the_wrong_cache_names_both, "", OPTIONS("debug"))
{
    slab_cache_t *other = slab_cache_create("gadgets", 64, NULL);
    void *widget = slab_cache_alloc(create_plain());
    const char *message = "cache \"gadgets\", but it belongs to cache \"widgets\"";
    assert_aborts(message, slab_cache_free(other, widget));
    assert_aborts(message, slab_cache_free_batch(other, &widget, 1));
    assert_aborts("belongs to malloc's heap", slab_cache_free(other, slab_malloc(64)));
}

static void free_first_object(void *cache)
{
    slab_cache_free(cache, objects[0]);
}

TEST(a_double_free_is_caught_by_every_route)
{
    for (size_t i = 0; i < COUNT(modes); i++) {
        slab_cache_t *cache = create(1, (slab_cache_options_t){.align = 1, .flags = modes[i]});
        take(cache, 2, 1);
        void *twice[] = {objects[1], objects[1]};
        on_another_thread(free_first_object, cache);
        assert_aborts("double free", slab_cache_free(cache, objects[0]));
        assert_aborts("double free", slab_free(objects[0]));
        assert_aborts("double free", slab_cache_free_batch(cache, twice, 2));
    }
}

TEST(a_pointer_into_an_object_is_caught)
{
    slab_cache_t *cache = create_plain();
    void *inside = (char *)slab_cache_alloc(cache) + 16;
    assert_aborts("slabmalloc: ", slab_cache_free(cache, inside));
    assert_aborts("slabmalloc: ", slab_cache_free_batch(cache, &inside, 1));
}

TEST_UNDER(a_limit_holds_and_frees_make_room_again, "", OPTIONS("debug"))
{
    for (size_t i = 0; i < COUNT(modes); i++) {
        slab_cache_t *cache =
            create(256, (slab_cache_options_t){.limit_bytes = 256 * KIB, .flags = modes[i]});
        errno = 0;
        size_t count = slab_cache_alloc_batch(cache, objects, MANY);
        assert_int_equal(errno, ENOMEM);
        assert_in_range(count, 900, 1024);
        assert_refused(slab_cache_alloc(cache), ENOMEM);
        slab_cache_free(cache, objects[0]);
        assert_non_null(slab_cache_alloc(cache));
        assert_int_equal(slab_cache_destroy(cache), count);
    }
}

static void use_some(void *cache)
{
    take(cache, 40, 64);
    give_back(cache, 40, 64);
}

TEST(a_cache_at_its_limit_gets_the_objects_that_a_sleeping_thread_holds)
{
    slab_cache_t *cache = create(64, (slab_cache_options_t){.limit_bytes = 64 * KIB});
    size_t capacity = slab_cache_alloc_batch(cache, objects, MANY);
    slab_cache_free_batch(cache, objects, capacity);
    struct worker sleeper;
    worker_start(&sleeper);
    worker_do(&sleeper, use_some, cache);
    assert_int_equal(slab_cache_alloc_batch(cache, objects, MANY), capacity);
    worker_stop(&sleeper);
}

TEST(batches_of_every_length_give_distinct_objects)
{
    for (size_t i = 0; i < COUNT(modes); i++) {
        slab_cache_t *cache = create(8, (slab_cache_options_t){.flags = modes[i]});
        for (size_t count = 0; count < MANY; count += 1 + count / 4) {
            assert_int_equal(slab_cache_alloc_batch(cache, objects, count), count);
            for (size_t n = 0; n < count; n++)
                *(size_t *)objects[n] = n;
            for (size_t n = 0; n < count; n++)
                assert_int_equal(*(size_t *)objects[n], n);
            assert_int_equal(stats_of(cache).used_objects, count);
            objects[count] = objects[count / 2];
            objects[count / 2] = NULL;
            slab_cache_free_batch(cache, objects, count + 1);
        }
        validate_heap();
        assert_int_equal(slab_cache_destroy(cache), 0);
    }
}

TEST(shrinking_releases_the_slabs_that_hold_no_live_object)
{
    slab_cache_t *cache = create_plain();
    take(cache, MANY, 64);
    assert_int_equal(slab_cache_shrink(cache), 0);
    size_t before = stats_of(cache).slab_bytes;
    give_back(cache, MANY - 1, 64);
    size_t released = slab_cache_shrink(cache);
    assert_int_equal(stats_of(cache).slabs, 1);
    assert_int_equal(stats_of(cache).slab_bytes, before - released);
    assert_true(pattern_holds(objects[MANY - 1], 64, 64, MANY - 1));
}

TEST(a_named_cache_appears_in_the_process_report)
{
    assert_non_null(slab_cache_alloc(create_plain()));
    assert_in_child(0, "widgets", slab_stats_write(STDOUT_FILENO, SLAB_FORMAT_TEXT));
    assert_in_child(0, "\"widgets\"", slab_stats_write(STDOUT_FILENO, SLAB_FORMAT_JSON));
}

static void give_back_many(void *cache)
{
    give_back(cache, MANY, 64);
}

TEST(objects_freed_by_another_thread_are_reused)
{
    slab_cache_t *cache = create_plain();
    struct worker consumer;
    worker_start(&consumer);
    for (int round = 0; round < 20; round++) {
        take(cache, MANY, 64);
        worker_do(&consumer, give_back_many, cache);
    }
    assert_int_equal(stats_of(cache).used_objects, 0);
    assert_at_most(stats_of(cache).slab_bytes, 4 * MANY * 64);
    worker_stop(&consumer);
}

TEST(a_cache_is_destroyed_while_another_thread_still_holds_its_objects)
{
    struct worker holder;
    worker_start(&holder);
    for (size_t size = 64; size < 1000; size += 100) {
        /* Each takes its forerunner's place in the holder's table. */
        slab_cache_t *cache = create(size, (slab_cache_options_t){0});
        worker_do(&holder, use_some, cache);
        assert_int_equal(slab_cache_destroy(cache), 0);
        assert_int_equal(validate_heap().slabs, 0);
    }
    worker_stop(&holder);
    validate_nothing_is_left();
}

TEST(a_single_threaded_cache_needs_no_thread_cache)
{
    slab_cache_t *cache = create(64, (slab_cache_options_t){.flags = SLAB_SINGLE_THREAD});
    slab_stats_t before, after;
    slab_stats(&before);
    on_another_thread(use_some, cache);
    slab_stats(&after);
    assert_int_equal(after.threads_started, before.threads_started);
}

TEST(ten_thousand_caches_exist_at_once)
{
    static slab_cache_t *caches[10000];
    static size_t *numbers[COUNT(caches)];
    for (size_t i = 0; i < COUNT(caches); i++) {
        caches[i] = create(8 + i % 100, (slab_cache_options_t){0});
        numbers[i] = slab_cache_alloc(caches[i]);
        assert_non_null(numbers[i]);
        *numbers[i] = i;
    }
    for (size_t i = 0; i < COUNT(caches); i++) {
        assert_int_equal(*numbers[i], i);
        slab_free(numbers[i]);
        assert_int_equal(slab_cache_destroy(caches[i]), 0);
    }
    validate_nothing_is_left();
}

static size_t metadata_after_cycles(size_t count)
{
    for (size_t i = 0; i < count; i++) {
        slab_cache_t *cache = create_plain();
        assert_non_null(slab_cache_alloc(cache));
        assert_int_equal(slab_cache_destroy(cache), 1);
    }
    validate_nothing_is_left();
    slab_stats_t stats;
    slab_stats(&stats);
    return stats.metadata_bytes;
}

TEST(creating_and_destroying_a_million_caches_leaks_nothing)
{
    size_t settled = metadata_after_cycles(1000);
    assert_at_most(metadata_after_cycles(IS_SANITIZED ? 20000 : 1000000), settled);
}
