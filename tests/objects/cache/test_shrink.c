/* What a cache gives back, when it is asked and when it is not. */
#include "core/thread/decay.h"
#include "objects/cache/cache.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <slabmalloc.h>
#include <string.h>

enum { MANY = 5000, SURVIVOR_GAP = 143, SURVIVORS = 35 };

static const unsigned flag_sets[] = {0, SLAB_SINGLE_THREAD, SLAB_NO_THREAD_CACHE};
static void *objects[MANY];
static slab_cache_t *cache;
static _Atomic size_t alive;

static int construct(void *object, void *size)
{
    memset(object, 'c', (size_t)size);
    alive++;
    return 0;
}

static void destruct(void *object, void *size)
{
    assert_true(memory_is_all(object, (size_t)size, 'c'));
    *(char *)object = 'd';
    alive--;
}

static void create(size_t size, slab_cache_options_t options)
{
    options.construct = construct;
    options.destruct = options.destruct ? options.destruct : destruct;
    options.context = (void *)size;
    cache = slab_cache_create(NULL, size, &options);
}

static void swell(size_t count)
{
    assert_int_equal(slab_cache_alloc_batch(cache, objects, count), count);
}

static void swell_and_leave_survivors(void)
{
    swell(MANY);
    for (size_t i = 0; i < MANY; i++)
        if (i % SURVIVOR_GAP)
            slab_cache_free(cache, objects[i]);
}

static size_t slab_bytes(void)
{
    slab_cache_stats_t stats;
    slab_cache_stats(cache, &stats);
    return stats.slab_bytes;
}

/* ---- Asked ---- */

TEST_UNDER(a_shrink_destructs_the_free_objects_among_live_ones, "", OPTIONS("debug"))
{
    for (size_t i = 0; i < 2 * COUNT(flag_sets); i++) {
        create(i % 2 ? 2 : 200, (slab_cache_options_t){.align = 2, .flags = flag_sets[i / 2]});
        for (size_t round = 1; round <= 2; round++) {
            swell_and_leave_survivors();
            slab_cache_shrink(cache);
            assert_int_equal(alive, round * SURVIVORS);
            assert_int_equal(validate_heap().live_blocks, round * SURVIVORS);
        }
        assert_int_equal(slab_cache_destroy(cache), 2 * SURVIVORS);
        assert_int_equal(alive, 0);
    }
}

TEST(their_pages_go_back_too)
{
    create(2000, (slab_cache_options_t){0});
    swell_and_leave_survivors();
    slab_trim();
    size_t resident = 0;
    for (size_t i = 0; i < MANY; i++)
        resident += i % SURVIVOR_GAP && memory_resident_in(objects[i], 2000);
    assert_at_most(resident, 12 * SURVIVORS * os_page_size() / (4 * KIB));
    swell(MANY);
    assert_int_equal(alive, MANY + SURVIVORS);
}

TEST(the_reserve_stays_constructed_through_any_number_of_shrinks)
{
    create(200, (slab_cache_options_t){.reserve_objects = 500});
    swell_and_leave_survivors();
    for (size_t i = 0; i < MANY; i += SURVIVOR_GAP) {
        slab_cache_shrink(cache);
        assert_int_equal(alive, 500);
        slab_cache_free(cache, objects[i]);
    }
}

static _Atomic bool is_destructing, is_awaited;

/* Goes on only when an allocation has begun to wait for it. */
static void destruct_slowly(void *object, void *size)
{
    is_destructing = true;
    assert_eventually(is_awaited);
    destruct(object, size);
}

/* The wait has no time limit here, so a slow machine cannot fail the test. */
static long note_waiting(long number, const long arguments[6])
{
    if (number != SYS_futex || arguments[0] != (long)&cache->zone.borrowers)
        return machine_call(number, arguments);
    is_awaited = true;
    assert_eventually(cache->zone.borrowers == 0);
    return 0;
}

static void shrink(void *unused)
{
    (void)unused;
    slab_cache_shrink(cache);
}

TEST(a_shrink_in_progress_does_not_make_the_limit_refuse)
{
    create(256, (slab_cache_options_t){.destruct = destruct_slowly, .limit_bytes = KIB});
    swell(4);
    slab_cache_free_batch(cache, objects, 3);
    struct worker shrinker;
    worker_start(&shrinker);
    machine_set_kernel(note_waiting);
    worker_begin(&shrinker, shrink, NULL);
    assert_eventually(is_destructing);
    swell(3);
    worker_stop(&shrinker);
}

/* ---- Unasked ---- */

static void pass_periods(int count)
{
    while (count--)
        machine_pass_time(decay_catch_up());
}

TEST(empty_slabs_go_back_in_time_down_to_the_reserve)
{
    machine_pass_time(0);
    for (size_t i = 0; i < 2 * COUNT(flag_sets); i++) {
        size_t reserve = i % 2 * 1000;
        cache = slab_cache_create(
            NULL, KIB,
            &(slab_cache_options_t){.flags = flag_sets[i / 2], .reserve_objects = reserve});
        swell(MANY);
        slab_cache_free_batch(cache, objects, MANY);
        assert_at_least(slab_bytes(), MANY * KIB);
        for (int period = 0; period < 6; period++) {
            pass_periods(1);
            if (flag_sets[i / 2] != SLAB_SINGLE_THREAD)
                continue;
            swell(200); /* only its own calls may do the work */
            slab_cache_free_batch(cache, objects, 200);
        }
        assert_in_range(slab_bytes(), reserve * KIB, reserve * KIB + 512 * KIB);
        slab_cache_destroy(cache);
    }
}

TEST(slabs_that_are_needed_in_every_period_stay)
{
    machine_pass_time(0);
    cache = slab_cache_create(NULL, KIB, NULL);
    for (int period = 0; period < 6; period++) {
        swell(MANY);
        slab_cache_free_batch(cache, objects, MANY);
        pass_periods(1);
        assert_at_least(slab_bytes(), (MANY - 100) * KIB);
    }
}

TEST(time_runs_no_destructor)
{
    machine_pass_time(0);
    create(200, (slab_cache_options_t){0});
    swell(MANY);
    slab_cache_free_batch(cache, objects, MANY);
    pass_periods(6);
    assert_int_equal(alive, MANY);
}

TEST(every_one_of_very_many_caches_has_its_turn)
{
    machine_pass_time(0);
    for (size_t i = 0; i < 1000; i++) {
        cache = slab_cache_create(NULL, 100, NULL);
        slab_cache_free(cache, slab_cache_alloc(cache));
    }
    pass_periods(6);
    assert_int_equal(validate_heap().slabs, 0);
}
