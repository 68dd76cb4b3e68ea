/* Each call, on a store that has room. */
#include "stores.h"
#include "support/child.h"
#include "support/validate.h"

static char bytes[MIB];

TEST(keys_and_values_are_any_bytes)
{
    slab_store_t *store = slab_store_create(NULL, NULL);
    const size_t key_sizes[] = {0, 1, 2, 7, 8, 9, 65535, SLAB_KEY_SIZE_MAX};
    for (size_t i = 0; i < COUNT(key_sizes); i++)
        assert_int_equal(slab_store_set(store, bytes, key_sizes[i], "a\0b\0c\0d\0", i, 0), 0);
    for (size_t i = 0; i < COUNT(key_sizes); i++) {
        size_t size;
        slab_item_t *item = slab_store_get(store, i ? bytes : NULL, key_sizes[i]);
        assert_non_null(item);
        assert_memory_equal(slab_item_value(item, &size), "a\0b\0c\0d\0", i);
        assert_int_equal(size, i);
        assert_aligned(slab_item_value(item, NULL), 16);
        assert_memory_equal(slab_item_key(item, &size), bytes, key_sizes[i]);
        assert_int_equal(size, key_sizes[i]);
        slab_item_release(store, item);
    }
    assert_int_equal(slab_store_set(store, NULL, 0, NULL, 0, 0), 0);
    slab_store_destroy(store);
    validate_nothing_is_left();
}

TEST(an_item_that_is_too_large_is_refused_and_the_old_value_stays)
{
    slab_store_t *store = create(4, 0);
    uint64_t key = 1;
    void *value;
    size_t largest = MIB - SLAB_ITEM_HEADER_SIZE - sizeof key;
    assert_int_equal(put(store, key, largest), 0);
    assert_fails(put(store, key, largest + 1), E2BIG);
    assert_fails(slab_store_set(store, &key, sizeof key, bytes, SIZE_MAX, 0), E2BIG);
    assert_fails(slab_store_set(store, bytes, SLAB_KEY_SIZE_MAX + 1, "", 0, 0), E2BIG);
    assert_refused(slab_store_alloc(store, &key, sizeof key, SIZE_MAX - 70, &value), E2BIG);
    assert_int_equal(count_range(store, key, 1), 1);
}

TEST(a_small_limit_is_the_only_option_needed)
{
    const size_t limits[] = {4 * KIB, 10000, 64 * KIB, 300000, MIB - 1};
    for (size_t i = 0; i < COUNT(limits) * BACKING_COUNT; i++) {
        size_t limit = limits[i / BACKING_COUNT];
        slab_store_t *store = create_in((enum backing)(i % BACKING_COUNT),
                                        (slab_pool_options_t){.limit_bytes = limit}, 0);
        size_t largest = round_down(limit, 4 * KIB) - SLAB_ITEM_HEADER_SIZE - sizeof(uint64_t);
        assert_fails(put(store, 0, largest + 1), E2BIG);
        assert_int_equal(put(store, 0, largest), 0);
        put_range(store, 1, limit / SMALL, SMALL);
        assert_in_range(totals(store).bytes, limit / 2, limit);
        check_and_destroy(store);
    }
}

TEST(max_size_bounds_what_one_write_evicts)
{
    slab_pool_options_t options = {.limit_bytes = MIB, .max_size = MIB / 16};
    for (enum backing backing = 0; backing < BACKING_COUNT; backing++) {
        slab_store_t *store = create_in(backing, options, 0);
        fill(store, 0, SMALL, 0);
        size_t items = totals(store).items;
        assert_fails(put(store, FAR, NEARLY_MIB), E2BIG);
        assert_int_equal(totals(store).items, items);
        assert_int_equal(put(store, FAR, MIB / 16 - SLAB_ITEM_HEADER_SIZE - sizeof(uint64_t)), 0);
        assert_in_range(items - totals(store).items, items / 20, items / 12);
        check_and_destroy(store);
    }
}

TEST(bad_arguments_are_refused)
{
    const slab_store_options_t bad[] = {
        {.flags = SLAB_SINGLE_THREAD},
        {.reserved[7] = 1},
        {.pool.max_size = 63},
        {.pool.limit_bytes = 4 * KIB - 1},
        {.pool = {.limit_bytes = 64 * KIB, .max_size = 65 * KIB}},
        {.pool.growth_factor = 1},
        {.pool.slab_size = 1},
        {.pool = {.slab_size = MIB, .limit_bytes = 1}},
        {.pool.align = 24},
    };
    for (size_t i = 0; i < COUNT(bad); i++)
        assert_refused(slab_store_create("bad", &bad[i]), EINVAL);
    validate_nothing_is_left();

    slab_store_t *store = create(4, 0);
    slab_store_stats_t stats;
    assert_fails(put_with(store, 1, 1, (slab_write_options_t){.condition = 4}), EINVAL);
    assert_fails(put_with(store, 1, 1, (slab_write_options_t){.reserved[1] = 1}), EINVAL);
    assert_fails(put_with(store, 1, 1, (slab_write_options_t){.flags = 1}), EINVAL);
    assert_refused(slab_store_alloc(store, "", 0, 0, NULL), EINVAL);
    assert_fails(slab_store_class_stats(store, slab_store_class_count(store), &stats), EINVAL);
    assert_fails(slab_store_stats(store, NULL), EINVAL);
    assert_fails(slab_store_pin_stats(store, 0, NULL), EINVAL);
    assert_fails(slab_store_move_slab(store, 1, 1), EINVAL);
    assert_fails(slab_store_move_slab(store, -2, 1), EINVAL);
    assert_fails(slab_store_move_slab(store, 0, (int)slab_store_class_count(store)), EINVAL);
    assert_int_equal(totals(store).items, 0);
}

TEST(an_item_expires_at_its_time_and_touch_changes_that)
{
    slab_store_t *store = create(4, 0);
    const uint64_t ttls[] = {50, 50, 50, 0, UINT64_MAX - 1};
    for (uint64_t key = 0; key < COUNT(ttls); key++)
        assert_int_equal(put_with(store, key, 10, (slab_write_options_t){.ttl_ms = ttls[key]}), 0);
    clock_ms += 49;
    assert_int_equal(slab_store_touch(store, &(uint64_t){1}, sizeof(uint64_t), 2), 0);
    assert_int_equal(slab_store_touch(store, &(uint64_t){2}, sizeof(uint64_t), 0), 0);
    assert_int_equal(count_range(store, 0, 5), 5);
    clock_ms++;
    assert_fails(slab_store_touch(store, &(uint64_t){0}, sizeof(uint64_t), 100), ENOENT);
    assert_int_equal(count_range(store, 0, 5), 4);
    clock_ms = UINT64_MAX;
    assert_int_equal(count_range(store, 0, 5), 3);
}

static uint64_t real_ms(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

TEST(the_default_clock_counts_milliseconds)
{
    slab_store_t *store = slab_store_create(NULL, NULL);
    enum { TTL_MS = 200, SLACK_MS = 30 }; /* for a coarse clock's ticks */
    uint64_t before_put = real_ms();
    assert_int_equal(put_with(store, 0, 10, (slab_write_options_t){.ttl_ms = TTL_MS}), 0);
    uint64_t after_put = real_ms();
    /* Neither bound depends on how long this thread is kept waiting. */
    for (uint64_t before_get = after_put; get(store, 0); before_get = real_ms()) {
        assert_at_most(before_get - after_put, TTL_MS + SLACK_MS);
        usleep(5000);
    }
    assert_at_least(real_ms() - before_put, TTL_MS - SLACK_MS);
}

TEST_UNDER(a_pinned_item_outlives_whatever_happens_to_its_key, "", OPTIONS("debug"))
{
    slab_store_t *store = create(2, 0);
    slab_item_t *pinned[5];
    for (uint64_t key = 0; key < COUNT(pinned); key++) {
        assert_int_equal(put_with(store, key, 900, (slab_write_options_t){.ttl_ms = key == 2}), 0);
        pinned[key] = get(store, key);
    }
    assert_int_equal(put_with(store, 0, 900, (slab_write_options_t){.tag = 7}), 0);
    assert_int_equal(drop(store, 1), 0);
    clock_ms++;
    put_range(store, 100, 10000, 900);
    assert_int_equal(count_range(store, 1, 4), 2);
    slab_store_flush(store);
    assert_int_equal(count_range(store, 0, 5), 0);
    put_range(store, 100, 1000, 9000);
    put_range(store, 100, 10000, 900);
    for (uint64_t key = 0; key < COUNT(pinned); key++) {
        assert_int_equal(check_item(pinned[key]), key);
        assert_int_equal(slab_item_tag(pinned[key]), 0);
        slab_item_release(store, pinned[key]);
    }
    check_and_destroy(store);
}

TEST(a_removed_item_is_freed_at_its_last_release)
{
    slab_store_t *store = create(4, 0);
    put_range(store, 0, 1, 100);
    slab_item_t *item = get(store, 0);
    assert_ptr_equal(get(store, 0), item);
    assert_int_equal(drop(store, 0), 0);
    slab_item_release(store, item);
    assert_int_equal(totals(store).slabs, 1);
    slab_item_release(store, item);
    assert_int_equal(totals(store).slabs, 0);
}

TEST(a_value_may_be_written_from_the_item_that_it_replaces)
{
    slab_store_t *store = create(4, 0);
    assert_int_equal(slab_store_set(store, "key", 3, "abcdef", 6, 0), 0);
    slab_item_t *old = slab_store_get(store, "key", 3);
    const char *value = slab_item_value(old, NULL);
    assert_int_equal(slab_store_set(store, slab_item_key(old, NULL), 3, value + 1, 5, 0), 0);
    assert_memory_equal(value, "abcdef", 6);
    assert_memory_equal(slab_item_value(slab_store_get(store, "key", 3), NULL), "bcdef", 5);
}

TEST(a_draft_is_unseen_until_it_is_published_once)
{
    slab_store_t *store = create(4, 0);
    uint64_t key = 5;
    void *value = NULL;
    slab_item_release(store, slab_store_alloc(store, &key, sizeof key, 300, &value));
    assert_int_equal(totals(store).slabs, 0);

    slab_item_t *draft = slab_store_alloc(store, &key, sizeof key, 300, &value);
    pattern_write(value, 300, key);
    slab_store_flush(store);
    assert_null(get(store, key));
    assert_null(slab_store_next(store, NULL));
    slab_write_options_t replace = {.condition = SLAB_IF_PRESENT};
    assert_fails(slab_store_publish(store, draft, &replace), ENOENT);
    assert_int_equal(slab_store_publish(store, draft, NULL), 0);
    assert_fails(slab_store_publish(store, draft, NULL), EINVAL);
    slab_item_release(store, draft);
    assert_int_equal(count_range(store, key, 1), 1);
    check_and_destroy(store);
}

TEST(iteration_gives_each_lasting_key_once_while_the_index_grows)
{
    skip_if_finding_races();
    enum { LASTING = 3000 };
    static int visits[LASTING];
    slab_store_t *store = create(0, 0);
    put_range(store, 0, LASTING, 0);
    uint64_t next_key = LASTING;
    for (slab_item_t *item = NULL; (item = slab_store_next(store, item));) {
        uint64_t key = check_item(item);
        if (key >= LASTING)
            continue;
        visits[key]++;
        put_range(store, key, 1, 50);
        put_range(store, next_key, 60, 0);
        next_key += 60;
    }
    for (size_t key = 0; key < LASTING; key++)
        assert_int_equal(visits[key], 1);
    assert_at_least(totals(store).index_bytes, 2 * MIB);
    /* With so many keys, some have the same hash. */
    assert_int_equal(count_range(store, 0, next_key), next_key);
    check_and_destroy(store);
}

TEST(statistics_follow_each_class)
{
    slab_store_t *store = create(4, 0);
    for (uint64_t key = 0; key < 4; key++)
        assert_int_equal(put_with(store, key, 100, (slab_write_options_t){.ttl_ms = 3000}), 0);
    assert_int_equal(count_range(store, 0, 1), 1);
    assert_null(get(store, 9));
    assert_null(get(store, 8));
    put_range(store, 8, 1, 5000);
    clock_ms += 3000;
    assert_int_equal(count_range(store, 0, 3), 0);

    slab_store_stats_t small = stats_for(store, 100);
    assert_int_equal(small.items, 1);
    assert_int_equal(small.bytes, SLAB_ITEM_HEADER_SIZE + 8 + 100);
    assert_int_equal(small.oldest_age_ms, 3000);
    assert_int_equal(small.hits, 1);
    assert_int_equal(small.misses, 3);
    assert_int_equal(small.expired, 3);
    assert_int_equal(small.expired_unread, 2);
    assert_int_equal(stats_for(store, 5000).misses, 1);
    assert_int_equal(totals(store).misses, 5);
    assert_int_equal(totals(store).slabs, 2);
}

TEST(the_histogram_puts_each_size_in_its_row)
{
    enum { SIZES = 2000, LEAST = SLAB_ITEM_HEADER_SIZE + 8 };
    static slab_histogram_row_t rows[SIZES];
    slab_store_t *store = create(0, 0);
    for (size_t size = 0; size < SIZES; size++)
        put_range(store, size, 1, size);
    size_t count = slab_store_histogram(store, rows, 1);
    assert_int_equal(rows[1].items, 0);
    assert_int_equal(slab_store_histogram(store, rows, SIZES), count);
    assert_int_equal(rows[0].items, rows[0].max_size + 1 - LEAST);
    assert_int_equal(rows[count - 1].items, LEAST + SIZES - rows[count - 1].min_size);
    for (size_t i = 1; i < count - 1; i++) {
        assert_int_equal(rows[i].min_size, rows[i - 1].max_size + 1);
        assert_int_equal(rows[i].items, rows[i].max_size + 1 - rows[i].min_size);
    }
}

TEST(statistics_show_the_items_that_have_been_pinned_for_long)
{
    slab_store_t *store = create(4, 0);
    void *value;
    put_range(store, 0, 10, 100);
    clock_ms += 500000;
    assert_non_null(get(store, 0));
    assert_non_null(get(store, 1));
    assert_non_null(slab_store_alloc(store, "8 bytes", 8, 100, &value));
    assert_int_equal(drop(store, 1), 0);
    clock_ms += 60000;
    assert_int_equal(count_range(store, 0, 1), 1); /* a further, brief pin hides nothing */
    assert_non_null(get(store, 2));

    assert_int_equal(pins_of(store, 0).items, 4);
    slab_pin_stats_t long_pins = pins_of(store, 60000);
    assert_int_equal(long_pins.items, 3);
    assert_int_equal(long_pins.bytes, 3 * (SLAB_ITEM_HEADER_SIZE + 8 + 100));
    assert_int_equal(long_pins.longest_ms, 60000);
}
