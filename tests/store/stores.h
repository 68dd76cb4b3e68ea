/* What the store's tests share: a clock that they move, and items whose keys are numbers. */
#ifndef TESTS_STORE_STORES_H
#define TESTS_STORE_STORES_H

#include "store/store.h"
#include "support/memory.h"
#include "support/test.h"

#include <errno.h>
#include <slabmalloc/store.h>
#include <string.h>

enum { SMALL = 100, MEDIUM = 900, LARGE = 10 * 1024, NEARLY_MIB = 1000000, FAR = 10000000 };

#ifdef __has_feature
#if __has_feature(thread_sanitizer)
#define FINDS_RACES
#endif
#endif

/* ThreadSanitizer is slow, and all that it can find in one thread is a wrong order of locks. So it
 * gets a sample of a long test's variants, and skips the longest tests. */
#ifdef FINDS_RACES
enum { VARIANT_STEP = 5 };
#define skip_if_finding_races() test_skip("it has one thread, and takes long")
#else
enum { VARIANT_STEP = 1 };
#define skip_if_finding_races() ((void)0)
#endif

static _Atomic uint64_t clock_ms = 1000;

static inline uint64_t read_clock(void *context)
{
    return *(_Atomic uint64_t *)context;
}

static inline slab_store_t *create_on(slab_pool_options_t pool, unsigned flags)
{
    slab_store_options_t options = {
        .pool = pool, .now_ms = read_clock, .context = (void *)&clock_ms, .flags = flags};
    slab_store_t *store = slab_store_create("items", &options);
    assert_non_null(store);
    return store;
}

static inline slab_store_t *create(size_t mib, unsigned flags)
{
    return create_on((slab_pool_options_t){.limit_bytes = mib * MIB}, flags);
}

/* The three places where a store's slabs can be. */
enum backing { BACKING_MAPPED, BACKING_LENT, BACKING_PREALLOCATED, BACKING_COUNT };

/* Only one store at a time can have the lent memory. */
static inline slab_store_t *create_in(enum backing backing, slab_pool_options_t pool,
                                      unsigned flags)
{
    static _Alignas(16) char region[16 * MIB];
    assert_at_most(pool.limit_bytes, sizeof region);
    pool.memory = backing == BACKING_LENT ? region : NULL;
    pool.flags |= backing == BACKING_PREALLOCATED ? SLAB_PREALLOCATE : 0;
    return create_on(pool, flags);
}

/* The value is a pattern that follows from the key and the tag. */
static inline int put_with(slab_store_t *store, uint64_t key, size_t size,
                           slab_write_options_t options)
{
    static _Thread_local char value[MIB];
    pattern_write(value, size, key + options.tag);
    return slab_store_write(store, &key, sizeof key, value, size, &options);
}

static inline int put(slab_store_t *store, uint64_t key, size_t size)
{
    return put_with(store, key, size, (slab_write_options_t){0});
}

static inline int put_for(slab_store_t *store, uint64_t key, size_t size, uint64_t ttl_ms)
{
    return put_with(store, key, size, (slab_write_options_t){.ttl_ms = ttl_ms});
}

static inline void put_range(slab_store_t *store, uint64_t first, size_t count, size_t size)
{
    for (uint64_t key = first; key < first + count; key++)
        assert_int_equal(put(store, key, size), 0);
}

/* Checks an item's value, and returns its key. */
static inline uint64_t check_item(const slab_item_t *item)
{
    uint64_t key;
    size_t size;
    memcpy(&key, slab_item_key(item, &size), sizeof key);
    assert_int_equal(size, sizeof key);
    const void *value = slab_item_value(item, &size);
    assert_true(pattern_holds(value, size, size, key + slab_item_tag(item)));
    return key;
}

static inline slab_item_t *get(slab_store_t *store, uint64_t key)
{
    slab_item_t *item = slab_store_get(store, &key, sizeof key);
    if (item)
        assert_int_equal(check_item(item), key);
    return item;
}

/* Reads them, and returns how many are there. */
static inline size_t count_range(slab_store_t *store, uint64_t first, size_t count)
{
    size_t found = 0;
    for (uint64_t key = first; key < first + count; key++) {
        slab_item_t *item = get(store, key);
        found += item != NULL;
        slab_item_release(store, item);
    }
    return found;
}

/* Writes `mib` of values under new keys from `first` on. */
static inline void pour(slab_store_t *store, uint64_t first, size_t mib, size_t size)
{
    put_range(store, first, mib * MIB / size, size);
}

static inline int drop(slab_store_t *store, uint64_t key)
{
    return slab_store_delete(store, &key, sizeof key);
}

static inline int class_for(const slab_store_t *store, size_t size)
{
    return slab_store_class_of(store, sizeof(uint64_t), size);
}

static inline slab_store_stats_t totals(const slab_store_t *store)
{
    slab_store_stats_t stats;
    assert_int_equal(slab_store_stats(store, &stats), 0);
    return stats;
}

static inline slab_store_stats_t stats_for(const slab_store_t *store, size_t size)
{
    slab_store_stats_t stats;
    assert_int_equal(slab_store_class_stats(store, (size_t)class_for(store, size), &stats), 0);
    return stats;
}

static inline slab_pin_stats_t pins_of(const slab_store_t *store, uint64_t min_ms)
{
    slab_pin_stats_t stats;
    assert_int_equal(slab_store_pin_stats(store, min_ms, &stats), 0);
    return stats;
}

/* As the statistics say, but without their locks, which cost more than a write. */
static inline uint64_t peek_evicted(const slab_store_t *store, int class)
{
    uint64_t evicted = 0;
    for (size_t i = 0; store->may_evict && i < store->shard_count; i++)
        evicted += store->shards[i].per_class[class].evicted;
    return evicted;
}

/* Writes keys from `first` on, until one is refused or evicts. Returns how many were written. No
 * other thread may be evicting. */
static inline size_t fill(slab_store_t *store, uint64_t first, size_t size, uint64_t ttl_ms)
{
    int class = class_for(store, size);
    uint64_t evicted = peek_evicted(store, class);
    size_t count = 0;
    while (peek_evicted(store, class) == evicted &&
           put_for(store, first + count, size, ttl_ms) == 0)
        count++;
    return count;
}

/* Empties a store that no one is using, and requires its books to balance. */
static inline void check_and_destroy(slab_store_t *store)
{
    size_t items = 0;
    size_t bytes = 0;
    for (slab_item_t *item = NULL; (item = slab_store_next(store, item)); items++) {
        size_t size;
        check_item(item);
        slab_item_value(item, &size);
        bytes += SLAB_ITEM_HEADER_SIZE + sizeof(uint64_t) + size;
    }
    slab_store_stats_t stats = totals(store);
    assert_int_equal(stats.items, items);
    assert_int_equal(stats.bytes, bytes);
    assert_int_equal(pins_of(store, 0).items, 0);

    for (slab_item_t *item = NULL; (item = slab_store_next(store, item));)
        assert_int_equal(drop(store, check_item(item)), 0);
    assert_int_equal(totals(store).bytes, 0);
    assert_int_equal(slab_store_histogram(store, NULL, 0), 0);
    slab_store_destroy(store);
}

#endif
