/* How a full store makes room. */
#include "stores.h"
#include "support/dice.h"
#include "support/machine.h"
#include "support/validate.h"

#include <sys/syscall.h>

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
    assert_int_equal(fill(store, FAR, NEARLY_MIB, 0), 3);
    slab_store_flush(store);
    assert_int_equal(fill(store, 0, MEDIUM, 0), count);
    assert_int_equal(totals(store).evicted, 0);
}

TEST_UNDER(free_chunks_are_gathered_into_slabs_without_losing_an_item, "", OPTIONS("debug"))
{
    for (unsigned backing = 0; backing < 2 * BACKING_COUNT; backing += VARIANT_STEP) {
        slab_store_t *store = create_in(backing / 2, (slab_pool_options_t){.limit_bytes = 4 * MIB},
                                        backing % 2 ? SLAB_NO_EVICT : 0);
        size_t count = fill(store, 0, MEDIUM, 0);
        uint64_t evicted = totals(store).evicted;
        for (uint64_t key = 0; key < count; key++)
            if (key % 5 != 1)
                drop(store, key);
        size_t kept = totals(store).items;
        put_range(store, FAR, 3, NEARLY_MIB);
        assert_int_equal(count_range(store, 0, count), kept);
        assert_int_equal(totals(store).evicted, evicted);
        assert_at_least(stats_for(store, MEDIUM).slabs_moved_out, 100);
        assert_in_range(stats_for(store, NEARLY_MIB).slabs_moved_in, 1, 3);
        check_and_destroy(store);
    }
}

TEST(a_class_that_is_evicting_still_takes_what_comes_free)
{
    slab_store_t *store = create(2, SLAB_NO_REBALANCE);
    put_range(store, FAR, 1, NEARLY_MIB);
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
    fill(store, 0, MEDIUM, 0);
    size_t count = 0;
    for (slab_item_t *item = NULL; (item = slab_store_next(store, item));)
        pinned[count++] = get(store, check_item(item));
    assert_fails(put(store, FAR, MEDIUM), ENOMEM);
    slab_item_release(store, pinned[--count]);
    put_range(store, FAR, 10, MEDIUM);
    assert_int_equal(totals(store).evicted, 11);
    assert_fails(put(store, FAR, LARGE), ENOMEM);
    for (size_t i = 0; i < count; i++) {
        assert_int_equal(count_range(store, check_item(pinned[i]), 1), 1);
        slab_item_release(store, pinned[i]);
    }
    put_range(store, FAR, 1, NEARLY_MIB);
    assert_int_equal(totals(store).items, 1);
}

TEST(a_few_pins_keep_no_write_out)
{
    static slab_item_t *pinned[400];
    /* In a region, the write's slabs must also lie between two pins. */
    const size_t pin_counts[] = {8, 8, 8, COUNT(pinned), 50, 50};
    for (unsigned kind = 0; kind < COUNT(pin_counts); kind += VARIANT_STEP) {
        slab_store_t *store =
            create_in(kind % BACKING_COUNT, (slab_pool_options_t){.limit_bytes = 4 * MIB}, 0);
        size_t count = fill(store, 0, SMALL, 0);
        size_t pins = pin_counts[kind];
        for (size_t i = 0; i < pins; i++)
            pinned[i] = get(store, count - 1 - i * (count / pins));
        put_range(store, FAR, 20, 5000);
        assert_int_equal(count_range(store, FAR, 20), 20);
        assert_at_least(totals(store).items, count * 9 / 10);
        for (size_t i = 0; i < pins; i++)
            slab_item_release(store, pinned[i]);
        check_and_destroy(store);
    }
}

TEST(a_write_that_pins_keep_out_does_not_empty_the_store)
{
    static slab_item_t *pinned[3000];
    slab_store_t *store = create(4, 0);
    size_t count = fill(store, 0, SMALL, 0);
    for (size_t i = 0; i < count / 10; i++)
        pinned[i] = get(store, 10 * i + 5);
    for (int i = 0; i < 3; i++)
        assert_fails(put(store, FAR, LARGE), ENOMEM);
    assert_at_least(totals(store).items, count * 99 / 100);
    put_range(store, FAR, 100, SMALL);
    for (size_t i = 0; i < count / 10; i++)
        slab_item_release(store, pinned[i]);

    put_range(store, 2 * FAR, 3, NEARLY_MIB);
    for (size_t i = 0; i < 3; i++)
        assert_non_null(get(store, 2 * FAR + i));
    size_t items = totals(store).items;
    assert_fails(put(store, 3 * FAR, NEARLY_MIB), ENOMEM);
    assert_int_equal(totals(store).items, items);
}

TEST(a_write_never_evicts_the_value_that_it_depends_on)
{
    slab_store_t *store = create(1, 0);
    uint64_t key = 0;
    void *value;
    put_range(store, key, 1, NEARLY_MIB);
    assert_fails(
        put_with(store, key, NEARLY_MIB, (slab_write_options_t){.condition = SLAB_IF_ABSENT}),
        EEXIST);
    assert_fails(
        put_with(store, 1, NEARLY_MIB, (slab_write_options_t){.condition = SLAB_IF_PRESENT}),
        ENOENT);
    assert_refused(slab_store_alloc(store, &key, sizeof key, NEARLY_MIB, &value), ENOMEM);
    assert_fails(put(store, key, SMALL), ENOMEM);

    slab_item_t *item = get(store, key);
    slab_write_options_t swap = {
        .condition = SLAB_IF_VERSION, .version = slab_item_version(item), .tag = 1};
    assert_fails(put_with(store, key, NEARLY_MIB, swap), ENOMEM);
    slab_item_release(store, item);
    assert_int_equal(put_with(store, key, NEARLY_MIB, swap), 0);
    assert_fails(put_with(store, key, NEARLY_MIB, swap), ESTALE);
    assert_int_equal(slab_item_tag(get(store, key)), 1);
    assert_int_equal(totals(store).evicted, 0);
}

TEST_UNDER(a_full_store_takes_a_write_of_any_size, "", OPTIONS("debug"))
{
    for (unsigned kind = 0; kind < 2 * BACKING_COUNT; kind += VARIANT_STEP) {
        size_t limit = (1 + kind % 3) * MIB;
        slab_store_t *store = create_in(kind / 2, (slab_pool_options_t){.limit_bytes = limit},
                                        kind % 2 ? SLAB_NO_REBALANCE : 0);
        fill(store, FAR, SMALL, 0);
        for (size_t size = 0; size < NEARLY_MIB; size += 1 + size / 4) {
            put_range(store, size, 1, size);
            assert_int_equal(count_range(store, size, 1), 1);
            assert_at_most(totals(store).slab_bytes, limit);
        }
        check_and_destroy(store);
    }
}

/* As many bytes for each tenfold range of sizes, or as many items. */
static size_t roll_size(struct dice *dice, size_t most, bool is_uniform)
{
    return 10 + (is_uniform ? dice_roll(dice, most - 10) : dice_size(dice, most - 10));
}

/* Its value is left unwritten, which is quick. */
static void put_blank(slab_store_t *store, uint64_t key, size_t size)
{
    void *value;
    slab_item_t *draft = slab_store_alloc(store, &key, sizeof key, size, &value);
    assert_int_equal(slab_store_publish(store, draft, NULL), 0);
    slab_item_release(store, draft);
}

TEST(nothing_is_evicted_below_half_full)
{
    struct dice dice = dice_from_environment();
    for (unsigned run = 0; run < 45; run++) {
        size_t limit = (size_t[]){1, 4, 5, 8, 16}[run % 5] * MIB;
        slab_store_t *store =
            create_in(run % 3, (slab_pool_options_t){.limit_bytes = limit},
                      (unsigned[]){0, SLAB_NO_EVICT, SLAB_NO_REBALANCE}[run / 15]);
        /* Keys come round again, in other sizes, and leave holes. */
        for (size_t keys = 1, most_bytes = 0; most_bytes + 100000 < limit / 2; keys++) {
            size_t size = roll_size(&dice, 100000, run % 2);
            put_blank(store, dice_roll(&dice, keys), size);
            most_bytes += SLAB_ITEM_HEADER_SIZE + sizeof(uint64_t) + size;
            if (most_bytes + 100000 >= limit / 2)
                most_bytes = totals(store).bytes;
        }
        assert_int_equal(totals(store).evicted, 0);
        slab_store_destroy(store);
    }
}

TEST(a_store_for_large_values_stays_well_filled)
{
    skip_if_finding_races();
    enum { WRITES = 400 };
    const size_t largest[] = {20000, MIB, 8 * MIB - 100};
    struct dice dice = dice_from_environment();
    for (unsigned run = 0; run < COUNT(largest) * 2; run++) {
        slab_pool_options_t pool = {.limit_bytes = 16 * MIB, .max_size = 8 * MIB};
        slab_store_t *store = create_in(run % 2, pool, 0);
        uint64_t key = 0;
        while (key % 64 || !totals(store).evicted)
            put_blank(store, key++, roll_size(&dice, largest[run / 2], false));
        size_t sum = 0;
        for (int i = 0; i < WRITES; i++) {
            put_blank(store, key++, roll_size(&dice, largest[run / 2], false));
            sum += totals(store).bytes;
        }
        /* Items of up to half the store leave large gaps, and so short a run of them varies. */
        assert_at_least(sum / WRITES, pool.limit_bytes / 100 * (largest[run / 2] > MIB ? 60 : 75));
        slab_store_destroy(store);
    }
}

TEST(a_store_can_live_in_64_kib)
{
    slab_pool_options_t pool = {.limit_bytes = 64 * KIB, .slab_size = 4 * KIB};
    slab_store_t *store = create_in(BACKING_LENT, pool, 0);
    put_range(store, 0, 1000, SMALL);
    assert_at_least(count_range(store, 0, 1000), 300);
    put_range(store, FAR, 1, 60 * KIB);
    assert_fails(put(store, FAR, 64 * KIB), E2BIG);
    check_and_destroy(store);
}

TEST_UNDER(a_move_costs_the_coldest_items_and_passes_by_pins_and_drafts, "", OPTIONS("debug"))
{
    slab_pool_options_t pool = {.limit_bytes = 4 * MIB, .slab_size = MIB};
    slab_store_t *store = create_on(pool, SLAB_NO_REBALANCE);
    void *value;
    int from = class_for(store, MEDIUM);
    int to = class_for(store, LARGE);
    slab_item_t *draft =
        slab_store_alloc(store, &(uint64_t){FAR}, sizeof(uint64_t), MEDIUM, &value);
    size_t count = fill(store, 0, MEDIUM, 0);
    size_t read = 0;
    for (uint64_t key = 1; key < count; key += 3)
        read += count_range(store, key, 1);
    slab_item_t *pinned = get(store, count / 4 + 10);

    assert_int_equal(slab_store_move_slab(store, from, to), 0);
    assert_int_equal(slab_store_move_slab(store, SLAB_COLDEST_CLASS, to), 0);
    size_t items = totals(store).items;
    assert_fails(slab_store_move_slab(store, from, to), EBUSY);
    assert_fails(slab_store_move_slab(store, 0, to), EBUSY);
    assert_int_equal(totals(store).items, items);
    for (uint64_t key = 1; key < count; key += 3)
        read -= count_range(store, key, 1);
    assert_int_equal(read, 0);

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

TEST(a_move_gives_one_slab_for_as_many_as_that_takes)
{
    for (enum backing backing = 0; backing < BACKING_COUNT; backing++) {
        slab_store_t *store = create_in(backing, (slab_pool_options_t){.limit_bytes = 4 * MIB}, 0);
        fill(store, 0, MEDIUM, 0);
        int large = class_for(store, 100000);
        assert_int_equal(slab_store_move_slab(store, class_for(store, MEDIUM), large), 0);
        assert_int_equal(stats_for(store, 100000).slabs, 1);
        assert_int_equal(stats_for(store, 100000).slabs_moved_in, 1);
        assert_at_least(stats_for(store, MEDIUM).slabs_moved_out, 2);
        assert_at_most(totals(store).evicted * MEDIUM, 2 * 100000);

        /* With rebalancing, a slab that lies unused goes back in the end. */
        pour(store, FAR, 1, MEDIUM);
        assert_int_equal(stats_for(store, 100000).slabs, 1);
        pour(store, 2 * FAR, 9, MEDIUM);
        assert_int_equal(stats_for(store, 100000).slabs, 0);
        check_and_destroy(store);
    }
}

TEST_UNDER(a_class_that_has_not_used_the_slabs_sent_to_it_gives_up_one_at_a_time, "",
           OPTIONS("debug"))
{
    slab_pool_options_t pool = {.limit_bytes = 4 * MIB, .slab_size = MIB};
    slab_store_t *store = create_on(pool, SLAB_NO_REBALANCE);
    int large = class_for(store, LARGE);
    fill(store, 0, MEDIUM, 0);
    for (int i = 0; i < 3; i++)
        assert_int_equal(slab_store_move_slab(store, class_for(store, MEDIUM), large), 0);

    assert_int_equal(slab_store_move_slab(store, large, class_for(store, SMALL)), 0);
    assert_int_equal(stats_for(store, LARGE).slabs, 2);
    uint64_t evicted = totals(store).evicted;
    put_range(store, FAR, 1, NEARLY_MIB);
    assert_int_equal(stats_for(store, LARGE).slabs + stats_for(store, SMALL).slabs, 2);
    assert_int_equal(totals(store).evicted, evicted);
    check_and_destroy(store);
}

TEST(memory_follows_a_change_of_sizes)
{
    skip_if_finding_races();
    /* The smaller takes the same paths as the larger, which is all that a sanitizer needs. */
    const size_t limits[] = {4, 16};
    for (size_t i = 0; i < 2 * (IS_SANITIZED ? 1 : COUNT(limits)); i++) {
        size_t mib = limits[i / 2];
        slab_store_t *store = create(mib, 0);
        size_t count = mib * MIB / (SLAB_ITEM_HEADER_SIZE + SMALL);
        put_range(store, 0, count, SMALL);
        assert_at_least(totals(store).evicted, 1);
        count_range(store, 0, i % 2 ? count : 0);
        pour(store, FAR, 3 * mib, LARGE);
        assert_at_least(stats_for(store, LARGE).slab_bytes * 100, mib * MIB * 80);
        slab_store_destroy(store);
    }
}

TEST(a_class_that_is_being_read_keeps_its_slabs)
{
    skip_if_finding_races();
    slab_store_t *store = create(16, 0);
    put_range(store, 0, 6000, MEDIUM);
    for (uint64_t round = 1; round <= 20; round++) {
        assert_int_equal(count_range(store, 0, 6000), 6000);
        pour(store, round * FAR, 4, LARGE);
    }
}

TEST(slabs_settle_when_the_mix_of_sizes_is_steady)
{
    skip_if_finding_races();
    slab_store_t *store = create(16, 0);
    uint64_t settled_moves = 0;
    for (uint64_t key = 0; key < 20000; key++) {
        put_range(store, FAR + 4 * key, 4, MEDIUM);
        put_range(store, key, 1, LARGE);
        if (key == 5000)
            settled_moves = totals(store).slabs_moved_in;
    }
    assert_at_most(totals(store).slabs_moved_in, settled_moves + 100);
    assert_in_range(stats_for(store, MEDIUM).slab_bytes, 3 * MIB, 5 * MIB);
}

TEST(the_index_counts_against_the_limit)
{
    skip_if_finding_races();
    slab_store_t *store = create(32, 0);
    pour(store, FAR, 32, LARGE);
    put_range(store, 0, 160000, 0);
    slab_store_stats_t stats = totals(store);
    assert_in_range(stats.index_bytes, 2 * MIB, 3 * MIB);
    assert_in_range(stats.slab_bytes + stats.index_bytes, 31 * MIB, 32 * MIB + 128 * KIB);
}

/* For a store of 12 MiB. */
static void grow_index_and_move_slabs(slab_store_t *store)
{
    put_range(store, 0, 40000, 8);
    assert_at_least(totals(store).index_bytes, MIB / 2);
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
    skip_if_finding_races();
    slab_store_t *store =
        create_on((slab_pool_options_t){.limit_bytes = 12 * MIB, .flags = SLAB_PREALLOCATE}, 0);
    size_t calls = machine_call_count(SYS_mmap) + machine_call_count(SYS_madvise);
    grow_index_and_move_slabs(store);
    assert_int_equal(machine_call_count(SYS_mmap) + machine_call_count(SYS_madvise), calls);
}

TEST(the_index_stays_out_of_the_way_of_large_items_in_a_region)
{
    slab_pool_options_t pool = {.limit_bytes = 8 * MIB, .max_size = 6 * MIB};
    slab_store_t *store = create_in(BACKING_LENT, pool, 0);
    pour(store, FAR, 9, LARGE);
    put_range(store, 0, 60000, 8);
    assert_at_least(totals(store).index_bytes, MIB / 2);
    put_blank(store, 2 * FAR, 6 * MIB - 100);
    assert_at_least(count_range(store, 0, 60000), 5000);
}

static slab_item_t *pin_highest(slab_store_t *store)
{
    slab_item_t *highest = NULL;
    for (slab_item_t *item = NULL; (item = slab_store_next(store, item));)
        highest = (uintptr_t)item > (uintptr_t)highest ? item : highest;
    return get(store, check_item(highest));
}

TEST(the_index_waits_for_a_pin_in_its_way_in_a_region)
{
    slab_pool_options_t pool = {.limit_bytes = 256 * KIB, .slab_size = 4 * KIB};
    slab_store_t *store = create_in(BACKING_LENT, pool, 0);
    fill(store, FAR, MEDIUM, 0);
    slab_item_t *pinned = pin_highest(store);
    put_range(store, 0, 4000, 8);
    slab_item_release(store, pinned);

    /* The store is full, so the number of items hardly grows any more. */
    put_range(store, 4000, 1500, 8);
    assert_at_least(totals(store).index_bytes, totals(store).items * 16);
    put_blank(store, 2 * FAR, 200 * KIB);
}

TEST(the_index_waits_for_a_large_item_that_fits_nowhere_else_in_a_region)
{
    slab_pool_options_t pool = {.limit_bytes = 256 * KIB,
                                .slab_size = 4 * KIB,
                                .min_size = 72,
                                .max_size = 64 * KIB,
                                .align = 8};
    slab_store_t *store = create_in(BACKING_LENT, pool, 0);
    size_t index_bytes = totals(store).index_bytes;
    put_range(store, FAR, 4, 63 * KIB);
    for (uint64_t key = FAR; key < FAR + 3; key++)
        assert_int_equal(drop(store, key), 0);
    put_range(store, 0, index_bytes / 16 + 50, 0);
    assert_int_equal(totals(store).index_bytes, index_bytes);
    assert_int_equal(totals(store).evicted, 0);

    assert_int_equal(drop(store, FAR + 3), 0);
    put_range(store, FAR, 300, 0);
    assert_at_least(totals(store).index_bytes, index_bytes + 1);
}

TEST(the_index_leaves_a_store_its_only_slab)
{
    slab_pool_options_t pool = {.limit_bytes = 256 * KIB, .slab_size = 256 * KIB};
    put_range(create_on(pool, 0), 0, 4000, 8);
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
    put_range(store, count - 1, 1, NEARLY_MIB);
    assert_at_least(surveys, 1);
}

/* Each size in turn takes the store over. The large ones, which are quick, make up the GiB. */
TEST(a_gib_written_to_64_mib_leaves_at_most_70_resident)
{
    test_skip_if_sanitized();
    static char value[100000];
    const size_t sizes[] = {100, LARGE, 300, sizeof value, 1500, 30, 4000, 600};
    const size_t mibs[] = {60, 192, 72, 530, 90, 72, 90, 72};
    size_t before = process_resident_bytes();
    slab_store_t *store = create(64, 0);
    uint64_t key = 0;
    size_t written = 0;
    for (size_t i = 0; i < COUNT(sizes); i++) {
        size_t count = mibs[i] * MIB / (SLAB_ITEM_HEADER_SIZE + sizeof key + sizes[i]);
        for (uint64_t end = key + count; key < end; key++)
            assert_int_equal(slab_store_set(store, &key, sizeof key, value, sizes[i], 0), 0);
        written += count * sizes[i];
        assert_at_least(stats_for(store, sizes[i]).slab_bytes + totals(store).index_bytes,
                        60 * MIB);
        assert_at_most(process_resident_bytes() - before, 70 * MIB);
    }
    assert_at_least(written, GIB);
}
