/* Which items a full store keeps. */
#include "stores.h"

/* As a program uses a cache. Returns the hits. */
static size_t read_through(slab_store_t *store, uint64_t first, size_t count)
{
    size_t hits = 0;
    for (uint64_t key = first; key < first + count; key++) {
        size_t found = count_range(store, key, 1);
        put_range(store, key, 1 - found, MEDIUM);
        hits += found;
    }
    return hits;
}

TEST_UNDER(unused_items_go_oldest_first, "", OPTIONS("debug"))
{
    slab_pool_options_t pool = {.limit_bytes = 4 * MIB, .flags = SLAB_SINGLE_THREAD};
    slab_store_t *store = create_on(pool, 0);
    size_t count = fill(store, 0, MEDIUM, 0);
    assert_int_equal(count_range(store, 1, 1000), 1000);
    put_range(store, 1001, 10, MEDIUM);
    put_range(store, FAR, 500, MEDIUM);
    assert_int_equal(count_range(store, 1, 1010), 1010);
    assert_int_equal(count_range(store, 1011, 500), 0);
    assert_int_equal(count_range(store, 1511, count - 1511), count - 1511);
    assert_int_equal(totals(store).evicted, 501);
    assert_int_equal(totals(store).evicted_unread, 501);
}

TEST(the_order_holds_roughly_across_shards_and_classes)
{
    enum { WRITES = 20000 };
    slab_store_t *store = create(4, 0);
    for (uint64_t key = 0; key < WRITES; key++)
        put_range(store, key, 1, key * 37 % 2000);
    size_t items = totals(store).items;
    assert_int_equal(count_range(store, WRITES - items * 2 / 3, items * 2 / 3), items * 2 / 3);
    /* A few are taken for the ghosts of other keys. */
    assert_at_most(count_range(store, 0, WRITES - items * 3 / 2), items / 50);
}

TEST(new_items_have_room_though_all_others_have_been_read)
{
    slab_store_t *store = create(4, 0);
    size_t count = fill(store, 0, MEDIUM, 0);
    for (int i = 0; i < 5; i++)
        count_range(store, 0, count);
    put_range(store, FAR, count / 4, MEDIUM);
    assert_int_equal(count_range(store, FAR + count / 4 - 200, 200), 200);
}

TEST(items_that_were_read_outlast_a_flood_but_not_for_ever)
{
    slab_store_t *store = create(1, 0);
    put_range(store, 0, 250, MEDIUM);
    count_range(store, 0, 250);
    pour(store, FAR, 10, MEDIUM);
    assert_int_equal(count_range(store, 0, 250), 250);
    pour(store, 2 * FAR, 80, MEDIUM);
    assert_int_equal(count_range(store, 0, 250), 0);
}

TEST(scans_pass_the_useful_items_by)
{
    enum { USEFUL = 2800, SCANNED = 10000, BATCH = 50 };
    for (unsigned flags = 0; flags <= SLAB_NO_REBALANCE; flags += SLAB_NO_REBALANCE) {
        slab_store_t *store = create(4, flags);
        for (int i = 0; i < 4; i++)
            read_through(store, 0, USEFUL);
        read_through(store, FAR, SCANNED);
        read_through(store, FAR, SCANNED);
        for (uint64_t key = 2 * FAR; key < 2 * FAR + SCANNED; key += BATCH) {
            read_through(store, key, BATCH);
            read_through(store, key, BATCH);
        }
        assert_at_least(count_range(store, 0, USEFUL), USEFUL * 97 / 100);
        slab_store_destroy(store);
    }
}

TEST(a_new_working_set_displaces_an_old_one)
{
    enum { SET = 3000 };
    slab_store_t *store = create(4, 0);
    for (uint64_t first = 0; first < 4 * SET; first += SET) {
        for (int i = 0; i < 5; i++)
            read_through(store, first, SET);
        assert_at_least(read_through(store, first, SET), SET * 9 / 10);
    }
}

/* S3-FIFO alone would keep the old items, and lose each new one before it is read. */
TEST(items_that_are_read_once_and_late_displace_ones_that_are_not_read_at_all)
{
    enum { OLD = 4000, DELAY = 1500, WRITES = 16000 };
    slab_store_t *store = create(4, 0);
    for (int i = 0; i < 6; i++)
        read_through(store, FAR, OLD);
    size_t hits = 0;
    for (uint64_t key = DELAY; key < 2 * WRITES; key++) {
        put_range(store, key, 1, MEDIUM);
        size_t found = count_range(store, key - DELAY, 1);
        hits += key >= WRITES ? found : 0;
    }
    assert_at_least(hits, WRITES * 9 / 10);
}
