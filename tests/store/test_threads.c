/* Many threads on one store. These are the tests for ThreadSanitizer. */
#include "stores.h"
#include "support/dice.h"
#include "support/threads.h"
#include "support/validate.h"

#include <sched.h>

enum { THREADS = 4, STEPS = IS_SANITIZED ? 8000 : 40000, COUNTERS = 3 };

struct actor {
    struct worker worker;
    slab_store_t *store;
    struct dice dice;
    uint64_t number;
};

static void run_actors(slab_store_t *store, job *act)
{
    struct dice dice = dice_from_environment();
    struct actor actors[THREADS];
    for (size_t i = 0; i < THREADS; i++) {
        actors[i] = (struct actor){.store = store, .dice = dice_split(&dice), .number = i};
        worker_start(&actors[i].worker);
        worker_begin(&actors[i].worker, act, &actors[i]);
    }
    for (size_t i = 0; i < THREADS; i++)
        worker_stop(&actors[i].worker);
}

static void administer(slab_store_t *store, struct dice *dice)
{
    size_t choice = dice_roll(dice, 20);
    if (choice == 0) {
        slab_store_flush(store);
    } else if (choice == 1) {
        for (slab_item_t *item = NULL; (item = slab_store_next(store, item));)
            check_item(item);
    } else if (choice < 4) {
        assert_at_most(pins_of(store, 0).items, 100);
        assert_at_most(slab_store_histogram(store, NULL, 0), 8 * slab_store_class_count(store));
        assert_at_most(totals(store).index_bytes, MIB);
    } else if (slab_store_move_slab(store, SLAB_COLDEST_CLASS, (int)dice_roll(dice, 4)) != 0) {
        assert_int_equal(errno, EBUSY);
    }
}

static void write_slowly(slab_store_t *store, uint64_t key, size_t size)
{
    void *value;
    slab_item_t *draft = slab_store_alloc(store, &key, sizeof key, size, &value);
    if (!draft)
        return;
    sched_yield();
    pattern_write(value, size, key);
    assert_int_equal(slab_store_publish(store, draft, NULL), 0);
    slab_item_release(store, draft);
}

static void do_everything(void *context)
{
    struct actor *actor = context;
    slab_store_t *store = actor->store;
    struct dice *dice = &actor->dice;
    slab_item_t *held = NULL;
    for (uint32_t step = 0; step < STEPS; step++) {
        uint64_t key = dice_size(dice, 20000);
        size_t size = dice_size(dice, 12000);
        size_t choice = dice_roll(dice, 1000);
        if (choice < 450) {
            slab_write_options_t options = {.ttl_ms = dice_roll(dice, 20000), .tag = step};
            assert_true(put_with(store, key, size, options) == 0 || errno == ENOMEM);
        } else if (choice < 900) {
            if (held)
                check_item(held);
            slab_item_release(store, held);
            held = get(store, key);
        } else if (choice < 950) {
            drop(store, key);
        } else if (choice < 985) {
            slab_store_touch(store, &key, sizeof key, dice_roll(dice, 100));
            clock_ms += 10;
        } else if (choice < 995) {
            write_slowly(store, key, size);
        } else {
            administer(store, dice);
        }
    }
    slab_item_release(store, held);
}

static void stress(enum backing backing, size_t mib, unsigned flags)
{
    slab_store_t *store = create_in(
        backing,
        (slab_pool_options_t){.limit_bytes = mib * MIB, .min_size = 1000, .growth_factor = 3},
        flags);
    run_actors(store, do_everything);
    assert_at_least(totals(store).slabs_moved_in, 1);
    validate_heap();
    check_and_destroy(store);
}

TEST_UNDER(every_call_at_once_leaves_every_item_whole, "", OPTIONS("debug"))
{
    stress(BACKING_MAPPED, 12, 0);
}

TEST(every_call_at_once_is_safe_in_a_small_region)
{
    stress(BACKING_LENT, 1, 0);
}

TEST(every_call_at_once_is_safe_without_eviction)
{
    stress(BACKING_MAPPED, 6, SLAB_NO_EVICT);
}

/* The count is the tag. Sizes vary, so that some swaps are in place and some are not. */
static void count_up(void *context)
{
    struct actor *actor = context;
    for (int done = 0; done < STEPS / 4;) {
        uint64_t key = dice_roll(&actor->dice, COUNTERS);
        slab_item_t *item = get(actor->store, key);
        assert_non_null(item);
        slab_write_options_t swap = {.condition = SLAB_IF_VERSION,
                                     .version = slab_item_version(item),
                                     .tag = slab_item_tag(item) + 1};
        slab_item_release(actor->store, item);
        if (put_with(actor->store, key, dice_size(&actor->dice, 40), swap) == 0)
            done++;
        else
            assert_int_equal(errno, ESTALE);
    }
}

TEST(compare_and_swap_loses_no_update)
{
    slab_store_t *store = create(8, 0);
    put_range(store, 0, COUNTERS, 10);
    run_actors(store, count_up);
    size_t total = 0;
    for (uint64_t key = 0; key < COUNTERS; key++)
        total += slab_item_tag(get(store, key));
    assert_int_equal(total, THREADS * (STEPS / 4));
}

static void increment_and_append(void *context)
{
    struct actor *actor = context;
    char own = (char)('a' + actor->number);
    for (int step = 0; step < STEPS / 20; step++) {
        assert_int_equal(slab_store_increment_or_create(actor->store, "n", 1, 7, 0, NULL), 0);
        slab_item_t *held = slab_store_get_and_touch(actor->store, step % 2 ? "n" : "s", 1, 1000);
        assert_int_equal(slab_store_decrement(actor->store, "n", 1, 4, NULL), 0);
        assert_int_equal(
            (step % 3 ? slab_store_append : slab_store_prepend)(actor->store, "s", 1, &own, 1), 0);
        slab_item_release(actor->store, held);
    }
}

TEST(increments_and_appends_lose_no_update)
{
    slab_store_t *store = create(4, 0);
    assert_int_equal(slab_store_set(store, "s", 1, "", 0, 0), 0);
    run_actors(store, increment_and_append);
    uint64_t number;
    assert_int_equal(slab_store_increment(store, "n", 1, 0, &number), 0);
    assert_int_equal(number, 3 * THREADS * (STEPS / 20));
    size_t size;
    const char *letters = slab_item_value(slab_store_get(store, "s", 1), &size);
    size_t counts[THREADS] = {0};
    for (size_t i = 0; i < size; i++) {
        assert_in_range(letters[i], 'a', 'a' + THREADS - 1);
        counts[letters[i] - 'a']++;
    }
    for (size_t i = 0; i < THREADS; i++)
        assert_int_equal(counts[i], STEPS / 20);
}

/* The last of them tries for a larger chunk, which must not hinder the others. */
static void overwrite_one_key(void *context)
{
    struct actor *actor = context;
    for (uint32_t step = 0; step < STEPS / 4; step++) {
        if (actor->number == THREADS - 1)
            assert_fails(put(actor->store, 0, MEDIUM), ENOMEM);
        else
            assert_int_equal(
                put_with(actor->store, 0, SMALL - step % 2, (slab_write_options_t){.tag = step}),
                0);
    }
}

TEST(overwrites_of_one_key_all_succeed_in_a_full_store_that_may_not_evict)
{
    slab_store_t *store = create(1, SLAB_NO_EVICT);
    size_t count = fill(store, 0, SMALL, 0);
    run_actors(store, overwrite_one_key);
    assert_int_equal(count_range(store, 0, count), count);
    check_and_destroy(store);
}

static void write_new_keys(void *context)
{
    struct actor *actor = context;
    for (uint64_t step = 0; step < STEPS / 4; step++)
        put_range(actor->store, actor->number * STEPS + step, 1, dice_size(&actor->dice, 30000));
}

TEST(no_write_is_refused_while_threads_evict_for_each_other)
{
    for (enum backing backing = BACKING_MAPPED; backing <= BACKING_LENT; backing++) {
        slab_store_t *store = create_in(backing, (slab_pool_options_t){.limit_bytes = 4 * MIB}, 0);
        run_actors(store, write_new_keys);
        assert_at_least(totals(store).bytes, 2 * MIB);
        check_and_destroy(store);
    }
}

static _Atomic bool is_flushing_done;

/* Only number 0 ever creates the key, so the others must not bring it back after a flush. A long
 * value makes writes in place slow; short ones change class, and go through drafts. */
static void flush_or_replace(void *context)
{
    enum { FLUSHES = 2000, LONG = 30000 };
    static const char value[LONG];
    const slab_write_options_t replace = {.condition = SLAB_IF_PRESENT};
    struct actor *actor = context;
    slab_store_t *store = actor->store;
    for (size_t step = 0; actor->number && !is_flushing_done; step++) {
        size_t size = step % 8 < 4 ? LONG : dice_roll(&actor->dice, 100);
        if (slab_store_write(store, "key", 3, value, size, &replace) != 0)
            assert_int_equal(errno, ENOENT);
        if (step % 64 == 0)
            sched_yield();
    }
    for (int round = 0; !actor->number && round < FLUSHES; round++) {
        assert_int_equal(slab_store_set(store, "key", 3, value, LONG, 0), 0);
        for (size_t reads = dice_roll(&actor->dice, 20); reads; reads--)
            assert_int_equal(count_range(store, reads, 1), 0);
        slab_store_flush(store);
        assert_null(slab_store_get(store, "key", 3));
    }
    is_flushing_done = true;
}

TEST(a_replacement_does_not_carry_its_key_past_a_flush)
{
    run_actors(create(16, 0), flush_or_replace);
}

static _Atomic size_t adds_won;

static void add_until_done(slab_store_t *store)
{
    const slab_write_options_t add = {.condition = SLAB_IF_ABSENT};
    while (!is_flushing_done) {
        void *value;
        slab_item_t *draft = slab_store_alloc(store, "key", 3, 10, &value);
        assert_non_null(draft);
        for (size_t tries = 1; !is_flushing_done; tries++) {
            if (slab_store_publish(store, draft, &add) == 0) {
                adds_won++;
                break;
            }
            if (tries % 64 == 0)
                sched_yield();
        }
        slab_item_release(store, draft);
    }
}

static void flush_or_add(void *context)
{
    enum { FLUSHES = 2000 };
    struct actor *actor = context;
    if (actor->number == 1)
        add_until_done(actor->store);
    if (actor->number)
        return;
    for (size_t flushes = 0; flushes < FLUSHES; flushes++) {
        while (adds_won <= flushes)
            sched_yield();
        slab_item_t *item = slab_store_get(actor->store, "key", 3);
        assert_non_null(item);
        slab_item_release(actor->store, item);
        assert_int_equal(adds_won, flushes + 1);
        slab_store_flush(actor->store);
    }
    is_flushing_done = true;
}

TEST(an_add_that_a_flush_let_in_survives_that_flush)
{
    run_actors(create(16, 0), flush_or_add);
}

/* Each keeps every other key that it writes, and reads back an earlier one. */
static void write_and_read_back(void *context)
{
    struct actor *actor = context;
    uint64_t first = actor->number * STEPS;
    for (uint64_t step = 0; step < STEPS; step += 2) {
        put_range(actor->store, first + step, 2, 8);
        if (step >= 2000)
            assert_int_equal(drop(actor->store, first + step - 1999), 0);
        uint64_t kept = first + 2 * dice_roll(&actor->dice, step / 2 + 1);
        assert_int_equal(count_range(actor->store, kept, 1), 1);
    }
}

TEST(no_key_goes_missing_while_the_index_grows)
{
    slab_store_t *store = create(0, 0);
    run_actors(store, write_and_read_back);
    assert_at_least(totals(store).index_bytes, MIB);
    check_and_destroy(store);
}

enum { SURVIVORS = 500, SURVIVOR_SIZE = 300 };
static _Atomic bool is_moving_done;

/* Number 0 spreads the class over both slabs, and has it gathered into one, over and over. */
static void move_or_read(void *context)
{
    struct actor *actor = context;
    slab_store_t *store = actor->store;
    int own = class_for(store, SURVIVOR_SIZE);
    while (actor->number && !is_moving_done) {
        assert_int_equal(count_range(store, dice_roll(&actor->dice, SURVIVORS), 1), 1);
        sched_yield();
    }
    for (int round = 0; !actor->number && round < 100; round++) {
        size_t fillers = fill(store, SURVIVORS, SURVIVOR_SIZE, 0);
        for (uint64_t key = 0; key < fillers - 1; key++)
            assert_int_equal(drop(store, SURVIVORS + key), 0);
        assert_true(slab_store_move_slab(store, own, 0) == 0 || errno == EBUSY);
        assert_int_equal(drop(store, SURVIVORS + fillers - 1), 0);
    }
    is_moving_done = true;
}

TEST(no_key_goes_missing_while_its_item_is_moved)
{
    slab_pool_options_t pool = {.limit_bytes = 512 * KIB, .slab_size = 256 * KIB};
    slab_store_t *store = create_on(pool, SLAB_NO_EVICT);
    put_range(store, 0, SURVIVORS, SURVIVOR_SIZE);
    run_actors(store, move_or_read);
    assert_at_least(stats_for(store, SURVIVOR_SIZE).slabs_moved_out, 10);
    check_and_destroy(store);
}
