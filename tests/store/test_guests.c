/* A store with more classes in use than slabs. */
#include "stores.h"

enum { SMALL = 100, MEDIUM = 900, LARGE = 10 * 1024, FAR = 10000000 };

TEST_UNDER(a_rare_size_costs_chunks_of_the_nearest_larger_class_and_no_slab, "", OPTIONS("debug"))
{
    slab_store_t *store = create(3, 0);
    put_range(store, 2 * FAR, 1, LARGE);
    fill(store, FAR, MEDIUM, 0);
    uint64_t evicted = totals(store).evicted;
    put_range(store, 0, 10, SMALL);
    assert_int_equal(count_range(store, 0, 10), 10);
    assert_int_equal(stats_for(store, SMALL).slabs, 0);
    assert_int_equal(stats_for(store, MEDIUM).hits, 10);
    assert_int_equal(totals(store).evicted, evicted + 10);
    check_and_destroy(store);
}

TEST_UNDER(a_guest_is_overwritten_moved_and_counted_by_its_own_size, "", OPTIONS("debug"))
{
    slab_store_t *store = create(2, 0);
    size_t count = fill(store, FAR, LARGE, 0);
    put_range(store, 0, 10, SMALL);
    uint64_t evicted = totals(store).evicted;
    put_range(store, 0, 10, SMALL - 1);
    assert_int_equal(totals(store).evicted, evicted);

    /* The guests lie in the first slab, which is the one that a move empties. */
    for (uint64_t key = FAR; key < FAR + count - 2; key++)
        drop(store, key);
    assert_int_equal(slab_store_move_slab(store, class_for(store, LARGE), class_for(store, MEDIUM)),
                     0);
    assert_int_equal(count_range(store, 0, 10), 10);

    slab_histogram_row_t rows[2];
    assert_int_equal(slab_store_histogram(store, rows, 2), 2);
    assert_in_range(SLAB_ITEM_HEADER_SIZE + sizeof(uint64_t) + SMALL - 1, rows[0].min_size,
                    rows[0].max_size);
    assert_int_equal(rows[0].items, 10);
    check_and_destroy(store);
}

TEST(a_class_does_without_a_host_whose_items_are_all_pinned)
{
    enum { HALF_SLAB = 450000, NEARLY_HALF = 300000 };
    slab_store_t *store = create(2, 0);
    put_range(store, 0, 2, HALF_SLAB);
    slab_item_t *pinned[] = {get(store, 0), get(store, 1)};
    fill(store, FAR, MEDIUM, 0);
    put_range(store, 2, 1, NEARLY_HALF);
    assert_int_equal(stats_for(store, NEARLY_HALF).slabs, 1);
    for (size_t i = 0; i < COUNT(pinned); i++)
        slab_item_release(store, pinned[i]);
    check_and_destroy(store);
}

TEST(guests_that_grow_many_get_slabs_of_their_own)
{
    const size_t sizes[] = {MEDIUM, LARGE * 3 / 4};
    for (size_t i = 0; i < COUNT(sizes); i++) {
        for (size_t mib = 1; mib <= 8; mib *= 2) {
            slab_store_t *store = create(mib, 0);
            fill(store, FAR, LARGE, 0);
            put_range(store, 0, 3 * mib * MIB / sizes[i], sizes[i]);
            assert_at_least(stats_for(store, sizes[i]).slabs * 100, mib * 80);
            slab_store_destroy(store);
        }
    }
}

TEST(a_class_that_needs_little_gives_up_its_last_slab_though_it_is_not_idle)
{
    slab_store_t *store = create(4, 0);
    for (uint64_t round = 0; round < 200; round++) {
        put_range(store, round, 1, SMALL);
        put_range(store, FAR + 50 * round, 50, MEDIUM);
    }
    assert_int_equal(stats_for(store, MEDIUM).slabs, 4);
    assert_int_equal(totals(store).slabs_moved_in, 1);
    assert_int_equal(count_range(store, 180, 20), 20);
}

TEST(slabs_settle_and_stay_full_when_classes_outnumber_them)
{
    enum { WRITES = 20000, SIZES = 20 };
    for (size_t mib = 2; mib <= 8; mib *= 2) {
        slab_store_t *store = create(mib, 0);
        uint64_t settled_moves = 0;
        for (uint64_t key = 0; key < WRITES; key++) {
            size_t step = key * 7 % SIZES + 1;
            put_range(store, key, 1, 25 * step * step);
            if (key == WRITES / 2)
                settled_moves = totals(store).slabs_moved_in;
        }
        assert_at_most(totals(store).slabs_moved_in, settled_moves + 2);
        assert_at_least(totals(store).bytes, mib * MIB / 3);
        assert_int_equal(count_range(store, WRITES - 50, 50), 50);
        check_and_destroy(store);
    }
}
