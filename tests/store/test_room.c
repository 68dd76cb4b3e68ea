/* How a full store makes room. */
#include "stores.h"
#include "support/machine.h"
#include "support/validate.h"

#include <sys/syscall.h>

enum { SMALL = 100, MEDIUM = 900, LARGE = 10 * 1024, WHOLE_SLAB = 1000000, FAR = 10000000 };

/* Writes `mib` of values under new keys from `first` on. */
static void pour(slab_store_t *store, uint64_t first, size_t mib, size_t size)
{
    put_range(store, first, mib * MIB / size, size);
}

TEST_UNDER(the_least_recently_used_items_are_evicted, "", OPTIONS("debug"))
{
    slab_store_t *store = create(4, 0);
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

TEST(when_all_have_been_read_new_items_displace_those_read_longest_ago)
{
    slab_store_t *store = create(4, 0);
    size_t count = fill(store, 0, MEDIUM, 0);
    count_range(store, 0, count);
    clock_ms += 60000;
    count_range(store, 1, 10);
    put_range(store, FAR, 500, MEDIUM);
    assert_int_equal(count_range(store, FAR, 500), 500);
    assert_int_equal(count_range(store, 1, 10), 10);
    assert_int_equal(count_range(store, 11, 500), 0);
    assert_int_equal(totals(store).evicted_unread, 1);
}

TEST(items_that_were_read_outlast_a_flood_but_not_for_ever)
{
    slab_store_t *store = create(4, 0);
    put_range(store, 0, 1000, MEDIUM);
    count_range(store, 0, 1000);
    pour(store, FAR, 6, MEDIUM);
    assert_int_equal(count_range(store, 0, 1000), 1000);
    pour(store, 2 * FAR, 30, MEDIUM);
    assert_int_equal(count_range(store, 0, 1000), 0);
}

TEST(an_expired_item_near_the_old_end_goes_before_a_live_one)
{
    slab_store_t *store = create(1, 0);
    size_t capacity = fill(store, 0, MEDIUM, 0) - 1;
    slab_store_flush(store);
    for (uint64_t key = 0; key < capacity; key++)
        assert_int_equal(
            put_with(store, FAR + key, MEDIUM, (slab_write_options_t){.ttl_ms = key == 2}), 0);
    clock_ms++;
    put_range(store, 0, 1, MEDIUM);
    assert_int_equal(totals(store).evicted, 1);
    assert_int_equal(totals(store).expired, capacity + 1);
    assert_int_equal(count_range(store, FAR, capacity), capacity - 1);
}

TEST_UNDER(without_eviction_a_full_store_refuses_and_loses_nothing, "", OPTIONS("debug"))
{
    slab_store_t *store = create(3, SLAB_NO_EVICT);
    size_t count = fill(store, 0, MEDIUM, 100);
    assert_int_equal(errno, ENOMEM);
    assert_fails(put(store, 0, LARGE), ENOMEM);
    assert_fails(slab_store_move_slab(store, SLAB_COLDEST_CLASS, class_for(store, LARGE)), EBUSY);
    assert_int_equal(put_with(store, 1, MEDIUM - 1, (slab_write_options_t){.ttl_ms = 100}), 0);
    assert_int_equal(count_range(store, 0, count), count);
    assert_int_equal(stats_for(store, LARGE).out_of_memory, 1);

    clock_ms += 100;
    assert_int_equal(fill(store, FAR, WHOLE_SLAB, 0), 3);
    slab_store_flush(store);
    assert_int_equal(fill(store, 0, MEDIUM, 0), count);
    assert_int_equal(totals(store).evicted, 0);
}

TEST_UNDER(free_chunks_are_gathered_into_slabs_without_losing_an_item, "", OPTIONS("debug"))
{
    slab_store_t *store = create(4, SLAB_NO_EVICT);
    size_t count = fill(store, 0, MEDIUM, 0);
    for (uint64_t key = 0; key < count; key++)
        if (key % 4)
            assert_int_equal(drop(store, key), 0);
    assert_int_equal(fill(store, FAR, WHOLE_SLAB, 0), 3);
    assert_int_equal(count_range(store, 0, count), count / 4);
    assert_int_equal(stats_for(store, MEDIUM).slabs_moved_out, 3);
    assert_int_equal(stats_for(store, WHOLE_SLAB).slabs_moved_in, 3);
    check_and_destroy(store);
}

TEST(a_class_that_is_evicting_still_takes_what_comes_free)
{
    slab_store_t *store = create(2, SLAB_NO_REBALANCE);
    put_range(store, FAR, 1, WHOLE_SLAB);
    size_t count = fill(store, 0, MEDIUM, 0);
    put_range(store, count, 9, MEDIUM);
    assert_int_equal(drop(store, 500), 0);
    put_range(store, 500, 1, MEDIUM);
    put_range(store, 2 * FAR, 1, MEDIUM);
    assert_int_equal(totals(store).evicted, 11);
    assert_int_equal(drop(store, FAR), 0);
    put_range(store, 3 * FAR, 500, MEDIUM);
    assert_int_equal(totals(store).evicted, 11);
}

TEST(pinned_items_are_never_taken)
{
    static slab_item_t *pinned[2000];
    slab_store_t *store = create(1, 0);
    size_t capacity = fill(store, 0, MEDIUM, 0) - 1;
    for (size_t i = 0; i < capacity; i++)
        pinned[i] = get(store, i + 1);
    assert_fails(put(store, FAR, MEDIUM), ENOMEM);
    slab_item_release(store, pinned[--capacity]);
    put_range(store, FAR, 10, MEDIUM);
    assert_fails(put(store, FAR, LARGE), ENOMEM);
    assert_int_equal(totals(store).evicted, 11);
    for (size_t i = 0; i < capacity; i++) {
        assert_int_equal(check_item(pinned[i]), i + 1);
        slab_item_release(store, pinned[i]);
    }
    put_range(store, FAR, 1, LARGE);
}

TEST(a_write_never_evicts_the_value_that_it_depends_on)
{
    slab_store_t *store = create(1, 0);
    uint64_t key = 0;
    void *value;
    put_range(store, key, 1, WHOLE_SLAB);
    assert_fails(
        put_with(store, key, WHOLE_SLAB, (slab_write_options_t){.condition = SLAB_IF_ABSENT}),
        EEXIST);
    assert_fails(
        put_with(store, 1, WHOLE_SLAB, (slab_write_options_t){.condition = SLAB_IF_PRESENT}),
        ENOENT);
    assert_refused(slab_store_alloc(store, &key, sizeof key, WHOLE_SLAB, &value), ENOMEM);
    assert_fails(put(store, key, SMALL), ENOMEM);

    slab_item_t *item = get(store, key);
    slab_write_options_t swap = {
        .condition = SLAB_IF_VERSION, .version = slab_item_version(item), .tag = 1};
    assert_fails(put_with(store, key, WHOLE_SLAB, swap), ENOMEM);
    slab_item_release(store, item);
    assert_int_equal(put_with(store, key, WHOLE_SLAB, swap), 0);
    assert_fails(put_with(store, key, WHOLE_SLAB, swap), ESTALE);
    assert_int_equal(slab_item_tag(get(store, key)), 1);
    assert_int_equal(totals(store).evicted, 0);
}

TEST_UNDER(every_class_gets_a_slab_in_a_full_store_of_few, "", OPTIONS("debug"))
{
    for (size_t slabs = 1; slabs <= 3; slabs++) {
        slab_store_t *store = create(slabs, SLAB_NO_REBALANCE);
        fill(store, FAR, SMALL, 0);
        for (size_t size = 0; size < WHOLE_SLAB; size += 1 + size / 4) {
            put_range(store, size, 1, size);
            assert_int_equal(count_range(store, size, 1), 1);
            assert_at_most(totals(store).slabs, slabs);
        }
        check_and_destroy(store);
    }
}

TEST_UNDER(a_move_costs_the_coldest_items_and_passes_by_pins_and_drafts, "", OPTIONS("debug"))
{
    slab_store_t *store = create(4, SLAB_NO_REBALANCE);
    void *value;
    int from = class_for(store, MEDIUM);
    int to = class_for(store, LARGE);
    slab_item_t *draft =
        slab_store_alloc(store, &(uint64_t){FAR}, sizeof(uint64_t), MEDIUM, &value);
    size_t count = fill(store, 0, MEDIUM, 0);
    for (uint64_t key = 1; key < count; key += 3)
        count_range(store, key, 1);
    slab_item_t *pinned = get(store, count / 4 + 10);

    assert_int_equal(slab_store_move_slab(store, from, to), 0);
    assert_int_equal(slab_store_move_slab(store, SLAB_COLDEST_CLASS, to), 0);
    assert_fails(slab_store_move_slab(store, from, to), EBUSY);
    assert_fails(slab_store_move_slab(store, 0, to), EBUSY);
    for (uint64_t key = 1; key < count; key += 3)
        assert_int_equal(count_range(store, key, 1), 1);

    /* The slabs stay where they were sent, though the donor is short of room. */
    pour(store, 2 * FAR, 10, MEDIUM);
    assert_int_equal(stats_for(store, LARGE).slabs, 2);
    assert_at_least(fill(store, 3 * FAR, LARGE, 0), 170);

    pattern_write(value, MEDIUM, FAR);
    assert_int_equal(slab_store_publish(store, draft, NULL), 0);
    slab_item_release(store, draft);
    assert_int_equal(check_item(pinned), count / 4 + 10);
    slab_item_release(store, pinned);
    check_and_destroy(store);
}

TEST_UNDER(a_class_that_has_not_used_the_slabs_sent_to_it_gives_up_one_at_a_time, "",
           OPTIONS("debug"))
{
    slab_store_t *store = create(4, SLAB_NO_REBALANCE);
    int large = class_for(store, LARGE);
    fill(store, 0, MEDIUM, 0);
    for (int i = 0; i < 3; i++)
        assert_int_equal(slab_store_move_slab(store, class_for(store, MEDIUM), large), 0);

    assert_int_equal(slab_store_move_slab(store, large, class_for(store, SMALL)), 0);
    assert_int_equal(stats_for(store, LARGE).slabs, 2);
    put_range(store, FAR, 1, WHOLE_SLAB);
    assert_int_equal(stats_for(store, LARGE).slabs, 1);
    assert_int_equal(stats_for(store, LARGE).slabs_moved_out, 2);
    check_and_destroy(store);
}

TEST(memory_follows_a_change_of_sizes)
{
    /* The smallest takes the same paths as the others, which is all that a sanitizer needs. */
    const size_t limits[] = {4, 16, 64};
    for (size_t i = 0; i < 2 * (IS_SANITIZED ? 1 : COUNT(limits)); i++) {
        size_t mib = limits[i / 2];
        slab_store_t *store = create(mib, 0);
        size_t count = mib * MIB / (SLAB_ITEM_HEADER_SIZE + SMALL);
        put_range(store, 0, count, SMALL);
        assert_at_least(totals(store).evicted, 1);
        count_range(store, 0, i % 2 ? count : 0);
        pour(store, FAR, 3 * mib, LARGE);
        assert_at_least(stats_for(store, LARGE).slabs * 100, mib * 80);
        slab_store_destroy(store);
    }
}

TEST(a_class_that_is_being_read_keeps_its_slabs)
{
    slab_store_t *store = create(16, 0);
    put_range(store, 0, 6000, MEDIUM);
    for (uint64_t round = 1; round <= 20; round++) {
        assert_int_equal(count_range(store, 0, 6000), 6000);
        pour(store, round * FAR, 4, LARGE);
    }
}

TEST(slabs_settle_when_the_mix_of_sizes_is_steady)
{
    slab_store_t *store = create(16, 0);
    uint64_t settled_moves = 0;
    for (uint64_t key = 0; key < 20000; key++) {
        put_range(store, FAR + 4 * key, 4, MEDIUM);
        put_range(store, key, 1, LARGE);
        if (key == 5000)
            settled_moves = totals(store).slabs_moved_in;
    }
    assert_at_most(totals(store).slabs_moved_in, settled_moves + 2);
    assert_in_range(stats_for(store, MEDIUM).slabs, 3, 5);
}

TEST(the_index_counts_against_the_limit)
{
    slab_store_t *store = create(32, 0);
    pour(store, FAR, 32, LARGE);
    put_range(store, 0, 160000, 0);
    slab_store_stats_t stats = totals(store);
    assert_int_equal(stats.index_bytes / MIB, 2);
    assert_int_equal(stats.slabs, 30);
}

/* For a store of 12 MiB. */
static void grow_index_and_move_slabs(slab_store_t *store)
{
    put_range(store, 0, 40000, 8);
    assert_at_least(totals(store).index_bytes, MIB);
    pour(store, FAR, 20, LARGE);
    assert_at_least(stats_for(store, 8).evicted, 1);
    assert_at_least(stats_for(store, LARGE).evicted, 1);
    assert_at_least(totals(store).slabs_moved_in, 2);
}

TEST(a_store_keeps_its_items_and_index_in_the_callers_memory)
{
    static _Alignas(16) char region[12 * MIB];
    slab_store_t *store =
        create_on((slab_pool_options_t){.memory = region, .limit_bytes = sizeof region}, 0);
    size_t runs = validate_pages().taken_runs;
    grow_index_and_move_slabs(store);
    assert_int_equal(validate_pages().taken_runs, runs);
    for (slab_item_t *item = NULL; (item = slab_store_next(store, item));)
        assert_in_range((uintptr_t)item, (uintptr_t)region, (uintptr_t)region + sizeof region);
    check_and_destroy(store);
    validate_nothing_is_left();
}

TEST(a_preallocated_store_asks_the_os_for_no_more_memory)
{
    slab_store_t *store =
        create_on((slab_pool_options_t){.limit_bytes = 12 * MIB, .flags = SLAB_PREALLOCATE}, 0);
    size_t calls = machine_call_count(SYS_mmap) + machine_call_count(SYS_madvise);
    grow_index_and_move_slabs(store);
    assert_int_equal(machine_call_count(SYS_mmap) + machine_call_count(SYS_madvise), calls);
}

static void delete_first_key(void *store)
{
    drop(store, 0);
}

TEST_UNDER(a_store_without_a_limit_evicts_when_memory_runs_out, OPTIONS("limit=16M"))
{
    slab_store_t *store = create(0, 0);
    slab_cache_options_t options = {.reclaim = delete_first_key, .context = store};
    assert_non_null(slab_cache_create("meddler", 8, &options));
    pour(store, 0, 24, LARGE);
    assert_at_least(totals(store).evicted, 1);
    check_and_destroy(store);
}

static size_t surveys;

static void require_no_long_pin(void *store)
{
    surveys++;
    assert_int_equal(pins_of(store, 1000).items, 0);
}

/* The callback runs in the middle of a write, which has the key's old item pinned. */
TEST_UNDER(a_write_over_an_idle_item_is_not_taken_for_a_long_pin, OPTIONS("limit=16M"))
{
    slab_store_t *store = create(0, 0);
    slab_cache_options_t options = {.reclaim = require_no_long_pin, .context = store};
    assert_non_null(slab_cache_create("observer", 8, &options));
    size_t count = 24 * MIB / LARGE;
    put_range(store, 0, count, LARGE);
    clock_ms += 60000;
    surveys = 0;
    put_range(store, count - 1, 1, WHOLE_SLAB);
    assert_at_least(surveys, 1);
}

/* Each size in turn takes the store over. The large ones, which are quick, make up the GiB. */
TEST(a_gib_written_to_64_mib_leaves_at_most_70_resident)
{
    test_skip_if_sanitized();
    static char value[100000];
    const size_t sizes[] = {100, LARGE, 300, sizeof value, 1500, 30, 4000, 600};
    size_t before = process_resident_bytes();
    slab_store_t *store = create(64, 0);
    uint64_t key = 0;
    size_t written = 0;
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t bytes = (sizes[i] < MEDIUM ? 72 : 230) * MIB;
        size_t count = bytes / (SLAB_ITEM_HEADER_SIZE + sizeof key + sizes[i]);
        for (uint64_t end = key + count; key < end; key++)
            assert_int_equal(slab_store_set(store, &key, sizeof key, value, sizes[i], 0), 0);
        written += count * sizes[i];
        assert_at_least(stats_for(store, sizes[i]).slabs + totals(store).index_bytes / MIB, 60);
        assert_at_most(process_resident_bytes() - before, 70 * MIB);
    }
    assert_at_least(written, GIB);
}
