/* Expired items make room before live ones do, however lifetimes mix. */
#include "stores.h"
#include "support/dice.h"

static const unsigned policies[] = {0, SLAB_NO_EVICT, SLAB_NO_REBALANCE};

TEST(lasting_items_outlive_any_number_of_brief_ones)
{
    enum { LASTING = 3750, WRITES = IS_SANITIZED ? 5000 : 15000 };
    const size_t brief_sizes[] = {500, SMALL, 1000};
    for (size_t i = 0; i < COUNT(policies); i++) {
        slab_store_t *store = create(4, policies[i]);
        put_range(store, 0, LASTING, 500);
        for (uint64_t n = 0; n < WRITES; n++) {
            assert_int_equal(put_for(store, FAR + n, brief_sizes[i], 250), 0);
            clock_ms += n % 5 == 0;
        }
        assert_int_equal(count_range(store, 0, LASTING), LASTING);
        check_and_destroy(store);
    }
}

TEST(expired_items_behind_lasting_ones_make_room_for_any_size)
{
    enum { BRIEF = 250 };
    const size_t sizes[] = {BRIEF, MEDIUM, LARGE, 300000};
    for (size_t run = 0; run < COUNT(sizes) * 2; run += VARIANT_STEP) {
        slab_store_t *store =
            create_in(run % 2, (slab_pool_options_t){.limit_bytes = 4 * MIB}, SLAB_NO_EVICT);
        put_range(store, 0, 4, BRIEF);
        size_t lasting = 4;
        /* Every slab has some that last. */
        for (uint64_t key = 4; put_for(store, key, BRIEF, key % 10 ? 100 : 0) == 0; key++)
            lasting += key % 10 == 0;
        clock_ms += 100;
        size_t size = sizes[run / 2];
        size_t count = fill(store, FAR, size, 0);
        assert_at_least(count * (SLAB_ITEM_HEADER_SIZE + size), 2 * MIB + MIB / 4);
        assert_int_equal(totals(store).items, lasting + count);
        check_and_destroy(store);
    }
}

TEST(the_only_expired_item_goes_first_wherever_it_lies)
{
    slab_store_t *store = create(4, 0);
    struct dice dice = dice_from_environment();
    size_t count = fill(store, 0, MEDIUM, 1000000);
    for (uint64_t n = 0; n < 500; n++) {
        uint64_t key = dice_roll(&dice, count);
        if (slab_store_touch(store, &key, sizeof key, 1) != 0)
            continue;
        clock_ms++;
        put_range(store, FAR + n, 1, MEDIUM);
    }
    assert_int_equal(totals(store).evicted, 1);
    assert_at_least(totals(store).expired, 400);
}

TEST(an_item_whose_life_was_extended_is_not_reclaimed)
{
    slab_store_t *store = create(2, SLAB_NO_EVICT);
    size_t count = fill(store, 0, SMALL, 100);
    for (uint64_t key = 1; key < count; key++)
        assert_int_equal(key % 2 ? slab_store_touch(store, &key, sizeof key, 0)
                                 : put_for(store, key, SMALL, 101),
                         0);
    clock_ms += 100;
    assert_int_equal(fill(store, FAR, SMALL, 0), 1);
    assert_int_equal(count_range(store, 0, count), count - 1);
}

TEST(a_write_reclaims_little_more_than_it_needs)
{
    for (size_t run = 0; run < 2 * COUNT(policies); run += VARIANT_STEP) {
        slab_store_t *store = create(2, policies[run / 2]);
        fill(store, 0, SMALL, 100);
        if (run % 2)
            slab_store_flush(store);
        else
            clock_ms += 100;
        put_range(store, FAR, 1, SMALL);
        assert_int_equal(totals(store).expired, 1);
        put_range(store, FAR + 1, 1, LARGE);
        assert_at_most(totals(store).expired * SMALL, 4 * LARGE);
        slab_store_destroy(store);
    }
}

TEST(a_store_without_a_limit_grows_only_for_live_items)
{
    slab_store_t *store = create(0, 0);
    for (uint64_t key = 0; key < 30000; key++, clock_ms++)
        assert_int_equal(put_for(store, key, key % 3 ? SMALL : MEDIUM, key % 1000 ? 500 : 0), 0);
    assert_at_most(totals(store).slab_bytes, MIB / 2);
}

TEST(a_flush_reaches_an_item_that_eviction_passed_by_for_its_pin)
{
    slab_store_t *store = create(1, 0);
    put_range(store, 0, 1, MEDIUM);
    slab_item_t *pinned = slab_store_next(store, NULL);
    pour(store, FAR, 2, MEDIUM);
    slab_store_flush(store);
    slab_item_release(store, pinned);
    uint64_t evicted = totals(store).evicted;
    size_t count = fill(store, 2 * FAR, MEDIUM, 0);
    assert_int_equal(totals(store).evicted, evicted + 1);
    assert_int_equal(totals(store).items, count - 1);
    assert_null(get(store, 0));
}
