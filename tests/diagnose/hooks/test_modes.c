/* fail_after, and correct programs under every mode. */
#include "support/dice.h"
#include "support/memory.h"
#include "support/reading.h"
#include "support/threads.h"

TEST_UNDER(allocations_fail_from_the_nth_on, OPTIONS("fail_after=6"), OPTIONS("fail_after=6,debug"))
{
    slab_cache_t *cache = slab_cache_create("c", 8, NULL);
    slab_pool_t *pool = slab_pool_create("p", NULL);
    char *block = memset(slab_malloc(10), 3, 10);
    void *objects[4];
    assert_int_equal(slab_cache_alloc_batch(cache, objects, 4), 2);
    slab_cache_free_batch(cache, objects, 2);
    assert_refused(slab_malloc(10), ENOMEM);
    assert_refused(slab_calloc(1, 10), ENOMEM);
    assert_refused(slab_aligned_alloc(64, 10), ENOMEM);
    assert_refused(slab_realloc(block, 11), ENOMEM);
    assert_refused(slab_cache_alloc(cache), ENOMEM);
    assert_refused(slab_pool_alloc(pool, 10), ENOMEM);
    assert_refused(slab_cache_create("c", 8, NULL), ENOMEM);
    assert_refused(slab_pool_create("p", NULL), ENOMEM);
    assert_true(memory_is_all(block, 10, 3));
    slab_free(block);
}

TEST(setting_fail_after_again_starts_the_count_afresh)
{
    slab_free(slab_malloc(8));
    for (int round = 0; round < 2; round++) {
        assert_int_equal(slab_option_set("fail_after", "2"), 0);
        assert_non_null(slab_malloc(8));
        assert_refused(slab_malloc(8), ENOMEM);
    }
    assert_int_equal(slab_option_set("fail_after", "off"), 0);
    assert_non_null(slab_malloc(8));
}

enum { SLOTS = 512, THREADS = 3, ROUNDS = 12, STEPS = IS_SANITIZED ? 300 : 2000 };

/* A block holds its size first, and then a pattern. */
static _Atomic(size_t *) slots[SLOTS];
static slab_cache_t *cache;
static slab_pool_t *pool;

static size_t *fill(size_t *block, size_t size)
{
    assert_at_least(slab_usable_size(block), size + sizeof size);
    *block = size;
    pattern_write(block + 1, size, size);
    return block;
}

static void use_objects(struct dice *dice)
{
    size_t size = dice_size(dice, 64 * KIB);
    size_t *object = fill(slab_cache_alloc(cache), 32);
    size_t *chunk = fill(slab_pool_alloc(pool, size + sizeof size), size);
    assert_true(pattern_holds(object + 1, 32, 32, 32));
    slab_cache_free(cache, object);
    slab_free(chunk);
}

static void take_steps(void *dice)
{
    for (int step = 0; step < STEPS; step++) {
        size_t *block = atomic_exchange(&slots[dice_roll(dice, SLOTS)], NULL);
        size_t size = dice_size(dice, dice_one_in(dice, 300) ? 40 * MIB : 40 * KIB);
        size_t old_size = block ? *block : 0;
        if (block)
            block = slab_realloc(block, size + sizeof size);
        else
            block = slab_aligned_alloc(dice_one_in(dice, 4) ? (size_t)1 << dice_roll(dice, 18) : 8,
                                       size + sizeof size);
        assert_true(pattern_holds(block + 1, min_size(size, old_size), old_size, old_size));
        slab_free(atomic_exchange(&slots[dice_roll(dice, SLOTS)], fill(block, size)));
        use_objects(dice);
    }
}

TEST_UNDER(modes_can_come_and_go_while_threads_allocate, OPTIONS("profile_interval=8K"),
           OPTIONS("debug,quarantine=1M,profile_interval=1"), OPTIONS("heap_profile=/dev/null"))
{
    static const char *const changes[][2] = {
        {"debug", "on"}, {"debug", "off"}, {"heap_profile", "/dev/null"}, {"heap_profile", ""}};
    struct dice dice = dice_from_environment();
    struct dice own_dice[THREADS];
    struct worker workers[THREADS];
    cache = slab_cache_create("c", 40, NULL);
    pool = slab_pool_create("p", NULL);
    for (size_t i = 0; i < THREADS; i++) {
        own_dice[i] = dice_split(&dice);
        worker_start(&workers[i]);
    }
    for (int round = 0; round < ROUNDS; round++) {
        const char *const *change = changes[dice_roll(&dice, COUNT(changes))];
        for (size_t i = 0; i < THREADS; i++)
            worker_begin(&workers[i], take_steps, &own_dice[i]);
        assert_int_equal(slab_option_set(change[0], change[1]), 0);
        slab_trim();
        for (size_t i = 0; i < THREADS; i++)
            worker_wait(&workers[i]);
    }
    for (size_t i = 0; i < THREADS; i++)
        worker_stop(&workers[i]);
    for (size_t i = 0; i < SLOTS; i++)
        slab_free(slots[i]);
    assert_int_equal(slab_cache_destroy(cache) + slab_pool_destroy(pool), 0);
    slab_stats_t stats;
    assert_int_equal(slab_stats(&stats), 0);
    assert_int_equal(stats.in_use_bytes, 0);
}
