/* What caches and pools share. Their public behaviour is tested in their own folders. */
#include "api/runtime.h"
#include "objects/cache/cache.h"
#include "objects/pool/pool.h"
#include "objects/zone/directory.h"
#include "support/child.h"
#include "support/machine.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

static void use_cache(void *cache)
{
    void *objects[50];
    assert_int_equal(slab_cache_alloc_batch(cache, objects, COUNT(objects)), COUNT(objects));
    slab_cache_free_batch(cache, objects, COUNT(objects));
}

TEST(zones_never_share_a_number_and_freed_numbers_are_reused)
{
    slab_cache_t *first = slab_cache_create(NULL, 8, NULL);
    slab_cache_t *second = slab_cache_create(NULL, 8, NULL);
    size_t gap = first->zone.number;
    slab_cache_destroy(first);
    slab_pool_t *pool = slab_pool_create(NULL, NULL);
    assert_not_in_range(second->zone.number, pool->zone.number,
                        pool->zone.number + pool->zone.class_count - 1);
    assert_int_equal(slab_cache_create(NULL, 8, NULL)->zone.number, gap);
}

TEST(a_zone_that_inherits_a_number_inherits_no_magazine)
{
    struct worker user;
    worker_start(&user);
    for (size_t size = 8; size < 100 * KIB; size *= 3) {
        slab_cache_t *cache = slab_cache_create(NULL, size, NULL);
        worker_do(&user, use_cache, cache);
        assert_at_least(validate_heap().cached_blocks, 1);
        assert_int_equal(slab_cache_destroy(cache), 0);
        assert_int_equal(validate_heap().cached_blocks, 0);
    }
    worker_stop(&user);
    validate_nothing_is_left();
}

TEST(draining_empties_the_magazines_of_sleeping_and_exited_threads)
{
    slab_cache_t *cache = slab_cache_create(NULL, 100, NULL);
    struct worker sleeper;
    worker_start(&sleeper);
    worker_do(&sleeper, use_cache, cache);
    on_another_thread(use_cache, cache);
    void *kept = slab_cache_alloc(cache);
    struct zone_counts counts = zone_count(&cache->zone, 0);
    assert_int_equal(counts.live, 1);
    assert_int_equal(counts.cached, validate_heap().cached_blocks);

    zone_drain(&cache->zone);
    assert_int_equal(validate_heap().cached_blocks, 0);
    worker_do(&sleeper, use_cache, cache);
    slab_free(kept);
    worker_stop(&sleeper);
    validate_nothing_is_left();
}

static struct worker destroyer;
static _Atomic bool is_destroyed, is_waiting;

static void destroy(void *cache)
{
    slab_cache_destroy(cache);
    is_destroyed = true;
}

static long note_waiting(long number, const long arguments[6])
{
    if (number == SYS_futex && pthread_equal(pthread_self(), destroyer.thread))
        is_waiting = true;
    return machine_call(number, arguments);
}

static void linger(struct zone *zone, void *unused)
{
    (void)unused;
    machine_set_kernel(note_waiting);
    worker_begin(&destroyer, destroy, cache_of(zone));
    assert_eventually(is_waiting || is_destroyed);
    assert_false(is_destroyed);
}

TEST(a_zone_cannot_be_destroyed_during_a_visit)
{
    slab_cache_create(NULL, 8, NULL);
    worker_start(&destroyer);
    directory_for_each(linger, NULL);
    worker_stop(&destroyer);
    assert_true(is_destroyed);
}

static void fork_and_destroy(void *cache)
{
    assert_survives(slab_cache_destroy(cache));
}

static void let_another_thread_fork(struct zone *zone, void *unused)
{
    (void)unused;
    on_another_thread(fork_and_destroy, cache_of(zone));
}

TEST(a_child_does_not_wait_for_a_visitor_that_stayed_in_the_parent)
{
    slab_cache_create(NULL, 8, NULL);
    directory_for_each(let_another_thread_fork, NULL);
}

TEST(a_block_given_to_the_wrong_owner_is_caught_and_both_are_named)
{
    slab_cache_t *cache = slab_cache_create("c", 64, NULL);
    slab_pool_t *pool = slab_pool_create("p", NULL);
    assert_aborts("on cache \"c\", but it belongs to malloc's heap",
                  slab_cache_free(cache, slab_malloc(64)));
    assert_aborts("on pool \"p\", but it belongs to cache \"c\"",
                  slab_pool_free(pool, slab_cache_alloc(cache)));
    assert_aborts("on malloc's heap, but it belongs to pool \"p\"",
                  slab_realloc(slab_pool_alloc(pool, 64), 100));
}

TEST(a_zone_that_a_fork_handler_destroys_leaves_no_lock_counted)
{
    slab_cache_t *cache = slab_cache_create(NULL, 8, NULL);
    slab_pool_t *pool = slab_pool_create(NULL, NULL);
    slab_heap_t *heaps[20]; /* more than are kept as spares */
    for (size_t i = 0; i < COUNT(heaps); i++)
        heaps[i] = slab_heap_create(NULL, NULL);
    use_cache(cache);
    runtime_freeze();
    slab_cache_destroy(cache);
    slab_pool_destroy(pool);
    for (size_t i = 0; i < COUNT(heaps); i++)
        slab_heap_destroy(heaps[i]);
    runtime_thaw();
    assert_false(lock_any_is_held());
}
