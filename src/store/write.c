/* The calls that write. Each keeps the key's old item pinned while it makes room, so that a write
 * which then fails has not evicted the very value that it promises to leave. */
#include "store/lookup.h"
#include "store/retire.h"
#include "store/room.h"

static const slab_write_options_t default_options;

static bool are_valid(const slab_write_options_t *options)
{
    return (unsigned)options->condition <= SLAB_IF_VERSION &&
           is_unset(options->reserved, sizeof options->reserved);
}

/* `old` is the key's live item, or NULL. Returns an error number, or 0. */
static int check_condition(const slab_item_t *old, const slab_write_options_t *options)
{
    if (options->condition == SLAB_ALWAYS)
        return 0;
    if (options->condition == SLAB_IF_ABSENT)
        return old ? EEXIST : 0;
    if (!old)
        return ENOENT;
    return options->condition == SLAB_IF_VERSION && item_version(old) != options->version ? ESTALE
                                                                                          : 0;
}

/* With the stripe locked. */
static void stamp(slab_item_t *item, uint64_t version, const slab_write_options_t *options,
                  uint64_t now)
{
    item_mark(item, version, item_class(item));
    item->tag = options->tag;
    item_set_ttl(item, now, options->ttl_ms);
    WRITE_RELAXED(item->used_at, tick_of(now));
}

static void copy_value(slab_item_t *item, const void *value)
{
    if (value)
        memcpy(item_value(item), value, item->value_size);
}

static int publish(slab_store_t *store, slab_item_t *draft, const slab_write_options_t *options,
                   uint64_t now)
{
    struct lru *lru = store_class_of(store, draft);
    pthread_mutex_lock(&lru->lock);
    struct stripe *stripe = index_lock(&store->index, draft->hash);
    slab_item_t **link = index_find(&store->index, item_key(draft));
    slab_item_t *old = *link;
    uint64_t version = store_new_version(store);
    bool is_old_dead = old && store_is_dead(store, old, now);
    if (is_old_dead)
        version = store_new_version(store); /* the flush that killed it may cover the first */
    int error = check_condition(is_old_dead ? NULL : old, options);
    if (!error) {
        stamp(draft, version, options, now);
        WRITE_RELAXED(draft->holds, HELD_BY_PIN + HELD_BY_STORE);
        index_put(&store->index, link, draft);
        lru_remove(lru, draft);
        lru_admit(lru, draft, QUEUE_UNREAD, store_epoch(store));
        if (stripe->last_miss == (uint64_t)draft->hash + 1) {
            stripe->last_miss = 0;
            lru->stats.misses++;
        }
    }
    index_unlock(stripe);
    pthread_mutex_unlock(&lru->lock);

    if (!error && old)
        retire_and_free(store, old, is_old_dead ? CAUSE_EXPIRED : CAUSE_SUPERSEDED);
    if (!error && !old)
        room_for_index(store, now);
    return error;
}

struct write {
    struct key key;
    const void *value;
    size_t value_size;
    const slab_write_options_t *options;
    struct lru *lru;
    uint64_t now;
};

static void resize(slab_store_t *store, slab_item_t *item, const struct write *write)
{
    enum queue_name queue = lru_queue_of(item);
    struct lru *lru = store_class_of(store, item);
    lru_dismiss(lru, item);
    item_lay_out(item, write->key, write->value_size);
    lru_admit(lru, item, queue, store_epoch(store));
}

/* Reuses the old item's chunk, if the two sizes are of one class and only the caller has it pinned.
 * That needs no room, so it works even in a store that is full. The caller's pin has kept the
 * version that the condition was checked against. */
static bool try_to_overwrite(slab_store_t *store, slab_item_t *old, const struct write *write)
{
    struct lru *lru = store_class_of(store, old);
    if (lru_class_of_size(lru, item_size(old)) != write->lru)
        return false;
    bool is_resized = old->value_size != write->value_size;
    if (is_resized)
        pthread_mutex_lock(&lru->lock);
    struct stripe *stripe = index_lock(&store->index, old->hash);
    uint64_t version = store_new_version(store);
    bool is_ours = old->holds == HELD_BY_STORE + HELD_BY_PIN &&
                   index_find_item(&store->index, old) && !store_is_dead(store, old, write->now);
    if (is_ours && is_resized)
        resize(store, old, write);
    if (is_ours) {
        copy_value(old, write->value);
        stamp(old, version, write->options, write->now);
    }
    index_unlock(stripe);
    if (is_resized)
        pthread_mutex_unlock(&lru->lock);
    return is_ours;
}

static int write_over(slab_store_t *store, slab_item_t *old, const struct write *write)
{
    int error = check_condition(old, write->options);
    if (error || (old && try_to_overwrite(store, old, write)))
        return error;
    slab_item_t *draft =
        room_for_draft(store, write->lru, write->key, write->value_size, write->now);
    if (!draft)
        return ENOMEM;
    copy_value(draft, write->value);
    error = publish(store, draft, write->options, write->now);
    slab_item_release(store, draft);
    return error;
}

/* If the old item is still the key's, the write was a use of it. */
static void release_old(slab_store_t *store, slab_item_t *old, bool is_due)
{
    if (is_due && lru_queue_of(old) != QUEUE_LOOSE)
        lookup_reposition(store, old, false);
    slab_item_release(store, old);
}

int slab_store_write(slab_store_t *store, const void *key, size_t key_size, const void *value,
                     size_t value_size, const slab_write_options_t *options)
{
    options = options ? options : &default_options;
    if (!are_valid(options) || (!key && key_size) || (!value && value_size))
        return status_of(EINVAL);
    int class_index = slab_store_class_of(store, key_size, value_size);
    if (class_index < 0)
        return -1;
    const struct write write = {.key = index_key(&store->index, key, key_size),
                                .value = value,
                                .value_size = value_size,
                                .options = options,
                                .lru = &store->classes[class_index],
                                .now = store_now(store)};
    bool is_due;
    slab_item_t *old = lookup_pin(store, write.key, write.now, &is_due);
    int error = write_over(store, old, &write);
    release_old(store, old, is_due);
    return status_of(error);
}

int slab_store_set(slab_store_t *store, const void *key, size_t key_size, const void *value,
                   size_t value_size, uint64_t ttl_ms)
{
    return slab_store_write(store, key, key_size, value, value_size,
                            &(slab_write_options_t){.ttl_ms = ttl_ms});
}

slab_item_t *slab_store_alloc(slab_store_t *store, const void *key, size_t key_size,
                              size_t value_size, void **value)
{
    if (!value || (!key && key_size))
        return null_with(EINVAL);
    int class_index = slab_store_class_of(store, key_size, value_size);
    if (class_index < 0)
        return NULL;
    struct key hashed = index_key(&store->index, key, key_size);
    uint64_t now = store_now(store);
    bool is_due;
    slab_item_t *old = lookup_pin(store, hashed, now, &is_due);
    slab_item_t *draft =
        room_for_draft(store, &store->classes[class_index], hashed, value_size, now);
    release_old(store, old, is_due);
    if (!draft)
        return null_with(ENOMEM);
    *value = item_value(draft);
    return draft;
}

int slab_store_publish(slab_store_t *store, slab_item_t *draft, const slab_write_options_t *options)
{
    options = options ? options : &default_options;
    if (!are_valid(options) || !draft || item_version(draft))
        return status_of(EINVAL);
    return status_of(publish(store, draft, options, store_now(store)));
}
