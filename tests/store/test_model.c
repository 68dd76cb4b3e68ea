/* Random calls, checked against an array of what each key should hold. */
#include "stores.h"
#include "support/dice.h"

enum { KEYS = 600, PINS = 8, STEPS = IS_SANITIZED ? 10000 : 40000 };

struct entry {
    bool is_present;
    uint32_t tag;
    size_t size;
    uint64_t version, expires_ms;
};

static struct {
    slab_store_t *store;
    struct dice dice;
    bool may_evict, was_flushed;
    size_t limit, largest;
    uint64_t evicted;
    uint64_t last_version;
    uint64_t losses; /* items that were found to have been evicted */
    struct entry entries[KEYS];
    struct {
        slab_item_t *item;
        struct entry was;
    } pins[PINS];
} model;

static size_t roll(size_t sides)
{
    return dice_roll(&model.dice, sides);
}

static void compare(const slab_item_t *item, const struct entry *entry)
{
    size_t size;
    check_item(item);
    slab_item_value(item, &size);
    assert_true(entry->is_present);
    assert_int_equal(size, entry->size);
    assert_int_equal(slab_item_tag(item), entry->tag);
    assert_int_equal(slab_item_version(item), entry->version);
}

/* Gets the key, compares it with the model, and tells the model of expiry and eviction. */
static slab_item_t *observe(uint64_t key)
{
    struct entry *entry = &model.entries[key];
    entry->is_present &= clock_ms < entry->expires_ms;
    slab_item_t *item = get(model.store, key);
    if (item) {
        compare(item, entry);
        assert_int_equal(slab_item_expiry(item), entry->expires_ms);
    } else if (entry->is_present) {
        assert_at_most(++model.losses, model.may_evict ? totals(model.store).evicted : 0);
        entry->is_present = false;
    }
    return item;
}

static bool is_present(uint64_t key)
{
    slab_item_release(model.store, observe(key));
    return model.entries[key].is_present;
}

static uint64_t roll_ttl(uint64_t *expires_ms)
{
    uint64_t ttl_ms = roll(3) ? 1 + dice_size(&model.dice, 100000) : 0;
    *expires_ms = ttl_ms ? clock_ms + ttl_ms : UINT64_MAX;
    return ttl_ms;
}

static int expected_error(uint64_t key, const slab_write_options_t *options)
{
    if (!is_present(key))
        return options->condition >= SLAB_IF_PRESENT ? ENOENT : 0;
    if (options->condition == SLAB_IF_VERSION)
        return options->version == model.entries[key].version ? 0 : ESTALE;
    return options->condition == SLAB_IF_ABSENT ? EEXIST : 0;
}

static int put_through_draft(uint64_t key, size_t size, slab_write_options_t options)
{
    void *value;
    slab_item_t *draft = slab_store_alloc(model.store, &key, sizeof key, size, &value);
    if (!draft)
        return -1;
    pattern_write(value, size, key + options.tag);
    int status = slab_store_publish(model.store, draft, &options);
    slab_item_release(model.store, draft);
    return status;
}

/* A store that refuses a write must be half full of live items, or of what pins keep. */
static void require_shortage(void)
{
    size_t bytes = (2 + PINS) * model.largest;
    for (uint64_t key = 0; key < KEYS; key++)
        if (model.entries[key].is_present && clock_ms < model.entries[key].expires_ms)
            bytes += SLAB_ITEM_HEADER_SIZE + sizeof key + model.entries[key].size;
    assert_at_least(bytes, model.limit / 2);
}

static void note_write(uint64_t key)
{
    struct entry *entry = &model.entries[key];
    slab_item_t *item = get(model.store, key);
    assert_non_null(item);
    assert_at_least(slab_item_version(item), model.last_version + 1);
    entry->version = model.last_version = slab_item_version(item);
    compare(item, entry);
    assert_int_equal(slab_item_expiry(item), entry->expires_ms);
    slab_item_release(model.store, item);
}

static void step_write(uint64_t key)
{
    struct entry *entry = &model.entries[key];
    struct entry new = {.is_present = true, .tag = (uint32_t)roll(UINT32_MAX)};
    new.size = roll(3) ? dice_size(&model.dice, model.largest) : entry->size;
    slab_write_options_t options = {.ttl_ms = roll_ttl(&new.expires_ms),
                                    .version = entry->version - roll(2),
                                    .tag = new.tag,
                                    .condition = roll(2) ? SLAB_ALWAYS : (slab_condition_t)roll(4)};
    int expected = expected_error(key, &options);
    options.flags = roll(4) ? 0 : SLAB_KEEP_EXPIRY;
    if (options.flags && entry->is_present)
        new.expires_ms = entry->expires_ms;
    if ((roll(4) ? put_with(model.store, key, new.size, options)
                 : put_through_draft(key, new.size, options)) != 0) {
        assert_true(errno == expected || errno == ENOMEM);
        if (errno == ENOMEM)
            require_shortage();
        bool was_present = entry->is_present;
        assert_int_equal(is_present(key), was_present);
        return;
    }
    assert_int_equal(expected, 0);
    *entry = new;
    note_write(key);
}

static void step_append(uint64_t key)
{
    static char value[MIB];
    struct entry *entry = &model.entries[key];
    int expected = is_present(key) ? 0 : ENOENT;
    size_t size = entry->size + roll(1 + (model.largest - entry->size) / 8);
    pattern_write(value, size, key + entry->tag);
    if (slab_store_append(model.store, &key, sizeof key, value + entry->size, size - entry->size)) {
        assert_int_equal(errno, expected ? expected : ENOMEM);
        assert_int_equal(is_present(key), !expected);
        return;
    }
    assert_int_equal(expected, 0);
    entry->size = size;
    note_write(key);
}

static void step_touch(uint64_t key)
{
    int expected = is_present(key) ? 0 : -1;
    uint64_t ttl_ms = roll_ttl(&model.entries[key].expires_ms);
    if (roll(2)) {
        assert_int_equal(slab_store_touch(model.store, &key, sizeof key, ttl_ms), expected);
        return;
    }
    slab_item_t *item = slab_store_get_and_touch(model.store, &key, sizeof key, ttl_ms);
    assert_int_equal(item ? 0 : -1, expected);
    if (item)
        compare(item, &model.entries[key]);
    slab_item_release(model.store, item);
}

static void step_delete(uint64_t key)
{
    int expected = is_present(key) ? 0 : -1;
    assert_int_equal(drop(model.store, key), expected);
    model.entries[key].is_present = false;
}

static void unpin(size_t slot)
{
    if (model.pins[slot].item)
        compare(model.pins[slot].item, &model.pins[slot].was);
    slab_item_release(model.store, model.pins[slot].item);
}

static void step_pin(uint64_t key)
{
    size_t slot = roll(PINS);
    unpin(slot);
    model.pins[slot].item = roll(2) ? observe(key) : NULL;
    model.pins[slot].was = model.entries[key];
}

static void step_iterate(void)
{
    bool was_seen[KEYS] = {false};
    for (slab_item_t *item = NULL; (item = slab_store_next(model.store, item));) {
        uint64_t key = check_item(item);
        assert_false(was_seen[key]);
        was_seen[key] = true;
    }
    for (uint64_t key = 0; key < KEYS; key++)
        assert_int_equal(was_seen[key], is_present(key));
}

static void step_rarely(void)
{
    size_t classes = slab_store_class_count(model.store);
    if (roll(40) == 0) {
        slab_store_flush(model.store);
        model.was_flushed = true;
        for (uint64_t key = 0; key < KEYS; key++)
            model.entries[key].is_present = false;
    } else if (roll(4) == 0) {
        step_iterate();
    } else if (slab_store_move_slab(model.store, (int)roll(classes + 1) - 1, (int)roll(classes))) {
        assert_true(errno == EBUSY || errno == EINVAL);
    }
    model.evicted = totals(model.store).evicted;
}

/* A write that evicts has reclaimed every expired item first, which an iteration would show. */
static void check_evictions(void)
{
    slab_store_stats_t before = totals(model.store);
    if (before.evicted > model.evicted && roll(20) == 0) {
        for (slab_item_t *item = NULL; (item = slab_store_next(model.store, item));)
            check_item(item);
        /* A flushed item that was pinned when its turn came waits for its release. */
        assert_at_most(totals(model.store).expired - before.expired, model.was_flushed ? PINS : 0);
    }
    model.evicted = before.evicted;
}

static void run(slab_pool_options_t pool, unsigned flags, size_t largest)
{
    static void (*const steps[])(uint64_t) = {step_write, step_write,  step_write,
                                              step_write, step_pin,    step_pin,
                                              step_touch, step_delete, step_append};
    memset(&model, 0, sizeof model);
    model.store = create_on(pool, flags);
    model.dice = dice_from_environment();
    model.may_evict = pool.limit_bytes && !(flags & SLAB_NO_EVICT);
    model.limit = pool.limit_bytes ? pool.limit_bytes : SIZE_MAX;
    model.largest = largest;
    for (int step = 0; step < STEPS; step++) {
        steps[roll(COUNT(steps))](roll(KEYS));
        if (model.may_evict)
            check_evictions();
        clock_ms += roll(3);
        if (roll(200) == 0)
            step_rarely();
    }
    assert_int_equal(model.losses > 0, model.may_evict);
    for (size_t slot = 0; slot < PINS; slot++)
        unpin(slot);
    check_and_destroy(model.store);
}

TEST(a_store_with_room_agrees_with_the_model)
{
    run((slab_pool_options_t){.flags = SLAB_SINGLE_THREAD}, SLAB_NO_EVICT, 5000);
}

TEST_UNDER(a_full_store_loses_only_what_it_evicts, "", OPTIONS("debug"))
{
    run((slab_pool_options_t){.limit_bytes = 2 * MIB}, 0, 200000);
}

TEST(a_full_store_that_may_not_evict_loses_nothing)
{
    run((slab_pool_options_t){.limit_bytes = MIB}, SLAB_NO_EVICT, 40000);
}

TEST(a_full_store_that_may_not_rebalance_agrees_with_the_model)
{
    run((slab_pool_options_t){.limit_bytes = MIB}, SLAB_NO_REBALANCE, 100000);
}

TEST(a_store_with_fewer_slabs_than_classes_agrees_with_the_model)
{
    run((slab_pool_options_t){.limit_bytes = 64 * KIB, .slab_size = 4 * KIB}, 0, 4000);
}

TEST_UNDER(a_store_in_a_small_region_agrees_with_the_model, "", OPTIONS("debug"))
{
    static _Alignas(8) char region[512 * KIB];
    slab_pool_options_t pool = {
        .memory = region, .limit_bytes = sizeof region, .slab_size = 4 * KIB, .align = 8};
    run(pool, 0, 40000);
    run(pool, SLAB_NO_EVICT, 30000);
}
