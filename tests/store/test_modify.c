/* The writes that depend on the old item, and get-and-touch. */
#include "stores.h"

#include <stdlib.h>

static slab_store_t *store;

static void set_text(const char *text)
{
    slab_write_options_t options = {.ttl_ms = 500, .tag = 9};
    assert_int_equal(slab_store_write(store, "key", 3, text, strlen(text), &options), 0);
}

/* Returns the item's version. */
static uint64_t expect_text(const char *text, uint64_t expires_ms)
{
    slab_item_t *item = slab_store_get(store, "key", 3);
    size_t size;
    const void *value = slab_item_value(item, &size);
    assert_int_equal(size, strlen(text));
    assert_memory_equal(value, text, size);
    assert_int_equal(slab_item_tag(item), 9);
    assert_int_equal(slab_item_expiry(item), expires_ms);
    uint64_t version = slab_item_version(item);
    slab_item_release(store, item);
    return version;
}

TEST(counters_count_as_memcacheds_do)
{
    const struct {
        const char *before;
        bool is_up;
        uint64_t delta;
        const char *after;
    } cases[] = {
        {"0", true, 1, "1"},
        {"99", true, 1, "100"},
        {"100", false, 1, "99"},
        {"007", true, 0, "7"},
        {"5", false, 6, "0"},
        {"0", true, UINT64_MAX, "18446744073709551615"},
        {"18446744073709551615", true, 3, "2"},
    };
    store = create(1, 0);
    for (size_t i = 0; i < COUNT(cases); i++) {
        set_text(cases[i].before);
        uint64_t expires_ms = clock_ms++ + 500;
        uint64_t version = expect_text(cases[i].before, expires_ms);
        uint64_t result;
        assert_int_equal((cases[i].is_up ? slab_store_increment : slab_store_decrement)(
                             store, "key", 3, cases[i].delta, &result),
                         0);
        assert_int_equal(result, strtoull(cases[i].after, NULL, 10));
        assert_at_least(expect_text(cases[i].after, expires_ms), version + 1);
    }
}

TEST(an_increment_may_create_its_key_and_only_then_sets_the_expiry)
{
    store = create(1, 0);
    uint64_t count;
    for (int window = 0; window < 2; window++) {
        uint64_t expires_ms = clock_ms + 500;
        for (uint64_t expected = 7; clock_ms < expires_ms; expected += 7) {
            assert_int_equal(slab_store_increment_or_create(store, "key", 3, 7, 500, &count), 0);
            assert_int_equal(count, expected);
            slab_item_t *item = slab_store_get(store, "key", 3);
            assert_int_equal(slab_item_expiry(item), expires_ms);
            assert_int_equal(slab_item_tag(item), 0);
            slab_item_release(store, item);
            clock_ms += 100;
        }
    }
    set_text("41");
    assert_int_equal(slab_store_increment_or_create(store, "key", 3, 1, 0, NULL), 0);
    expect_text("42", clock_ms + 500);
}

TEST(a_value_that_is_no_number_is_left_alone)
{
    const char *const texts[] = {"",
                                 "-1",
                                 "+1",
                                 " 1",
                                 "1 ",
                                 "1.0",
                                 "/",
                                 ":",
                                 "\xb1",
                                 "18446744073709551616",
                                 "100000000000000000000"};
    store = create(1, 0);
    for (size_t i = 0; i < COUNT(texts); i++) {
        uint64_t result = 42;
        set_text(texts[i]);
        assert_fails(slab_store_increment(store, "key", 3, 1, &result), EDOM);
        assert_fails(slab_store_decrement(store, "key", 3, 1, &result), EDOM);
        assert_fails(slab_store_increment_or_create(store, "key", 3, 1, 0, &result), EDOM);
        assert_int_equal(result, 42);
        expect_text(texts[i], clock_ms + 500);
    }
}

TEST(an_absent_or_expired_key_is_not_modified)
{
    store = create(1, 0);
    set_text("1");
    clock_ms += 500;
    assert_fails(slab_store_increment(store, "key", 3, 1, NULL), ENOENT);
    assert_fails(slab_store_decrement(store, "key", 3, 1, NULL), ENOENT);
    assert_fails(slab_store_append(store, "key", 3, "a", 1), ENOENT);
    assert_fails(slab_store_prepend(store, "key", 3, "a", 1), ENOENT);
    assert_refused(slab_store_get_and_touch(store, "key", 3, 0), ENOENT);
    assert_int_equal(totals(store).items, 0);
}

TEST_UNDER(a_value_grows_at_both_ends_through_every_class, "", OPTIONS("debug"))
{
    enum { HALF = 3000 };
    static char text[2 * HALF + 1];
    store = create(1, 0);
    set_text("");
    uint64_t expires_ms = clock_ms++ + 500;
    for (size_t n = 0; n < HALF; n++) {
        text[HALF + n] = (char)('a' + n % 26);
        text[HALF - 1 - n] = (char)('0' + n % 10);
        assert_int_equal(slab_store_append(store, "key", 3, &text[HALF + n], 1), 0);
        assert_int_equal(slab_store_prepend(store, "key", 3, &text[HALF - 1 - n], 1), 0);
        expect_text(&text[HALF - 1 - n], expires_ms);
    }
}

TEST(a_pinned_value_stays_as_it_was_and_may_be_appended_to_itself)
{
    store = create(1, 0);
    set_text("12");
    slab_item_t *item = slab_store_get(store, "key", 3);
    const void *value = slab_item_value(item, NULL);
    assert_int_equal(slab_store_increment(store, "key", 3, 1, NULL), 0);
    assert_int_equal(slab_store_append(store, slab_item_key(item, NULL), 3, value, 2), 0);
    assert_memory_equal(value, "12", 2);
    expect_text("1312", clock_ms + 500);
}

TEST(an_append_that_fails_leaves_the_value)
{
    static const char bytes[MIB];
    store = create(1, SLAB_NO_EVICT);
    set_text("9");
    fill(store, 0, 0, 0);
    assert_fails(slab_store_append(store, "key", 3, bytes, MIB - SLAB_ITEM_HEADER_SIZE - 3), E2BIG);
    assert_fails(slab_store_prepend(store, "key", 3, bytes, SIZE_MAX), E2BIG);
    assert_fails(slab_store_append(store, "key", 3, bytes, LARGE), ENOMEM);
    assert_fails(slab_store_increment_or_create(store, "new", 3, 1, 0, NULL), ENOMEM);
    assert_int_equal(slab_store_increment(store, "key", 3, 1, NULL), 0);
    expect_text("10", clock_ms + 500);
}

TEST(get_and_touch_keeps_the_version)
{
    store = create(1, 0);
    set_text("value");
    uint64_t version = expect_text("value", clock_ms + 500);
    slab_item_t *item = slab_store_get_and_touch(store, "key", 3, 9000);
    assert_int_equal(slab_item_expiry(item), clock_ms + 9000);
    assert_int_equal(expect_text("value", clock_ms + 9000), version);
    assert_int_equal(totals(store).hits, 3);
}

TEST(a_write_can_keep_the_expiry_of_a_key_that_has_an_item)
{
    const slab_write_options_t keep = {.ttl_ms = 70, .tag = 9, .flags = SLAB_KEEP_EXPIRY};
    store = create(1, 0);
    set_text("old");
    uint64_t expires_ms = clock_ms + 500;
    clock_ms += 499;
    assert_int_equal(slab_store_write(store, "key", 3, "new", 3, &keep), 0);
    expect_text("new", expires_ms);
    clock_ms++;
    assert_int_equal(slab_store_write(store, "key", 3, "newer", 5, &keep), 0);
    expect_text("newer", clock_ms + 70);
}
