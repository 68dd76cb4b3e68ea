/* The calls that look items up. Each reclaims the dead item that it comes upon. */
#include "store/evict.h"
#include "store/shard.h"

/* The error for a key that no item can have, or 0. */
static int check_key(const void *key, size_t key_size)
{
    return !key && key_size ? EINVAL : key_size > SLAB_KEY_SIZE_MAX ? ENOENT : 0;
}

static void set_ttl(slab_store_t *store, struct shard *shard, struct item *item, uint64_t now,
                    uint64_t ttl_ms)
{
    index_remove(&shard->index, item);
    POKE(item->expires_ms, expiry_after(now, ttl_ms));
    index_add(&shard->index, item);
    if (item->state.place != PLACE_PARKED)
        shard_requeue(store, shard, item, item->state.place);
}

static struct hit_counts *own_hit_counts(slab_store_t *store)
{
    static _Atomic unsigned threads_seen;
    static _Thread_local unsigned number; /* from 1 */
    if (!number)
        number = ++threads_seen;
    return &store->hit_counts[number % HIT_COUNT_COPIES];
}

/* `ttl_ms` is NULL to leave the expiry. */
static inline slab_item_t *get(slab_store_t *store, const void *bytes, size_t size,
                               const uint64_t *ttl_ms)
{
    int error = check_key(bytes, size);
    if (error)
        return null_with(error);
    struct key key = store_key(store, bytes, size);
    uint64_t now = store_now(store);
    struct shard *shard = shard_lock(shard_of(store, key.hash));
    size_t items = shard->index.items;
    struct item *item = shard_find(store, shard, key, now, CAUSE_MISSED_AS_EXPIRED);
    if (item) {
        item->state.was_read = true;
        if (ttl_ms)
            set_ttl(store, shard, item, now, *ttl_ms);
        evict_note_use(store, shard, item, now);
        pins_add(store, item);
    } else {
        shard->misses++;
        evict_note_miss(store, shard, key.hash);
        if (shard->index.items == items) /* otherwise a dead item's class has counted the miss */
            shard->last_miss = (uint64_t)key.hash + 1;
    }
    shard_unlock(store, shard);
    if (!item)
        return null_with(ENOENT);
    struct size_class *class = store_class_of(store, item);
    own_hit_counts(store)->hits[class->index]++;
    evict_note_activity(store, class);
    return item_handle(item);
}

slab_item_t *slab_store_get(slab_store_t *store, const void *key, size_t key_size)
{
    return get(store, key, key_size, NULL);
}

slab_item_t *slab_store_get_and_touch(slab_store_t *store, const void *key, size_t key_size,
                                      uint64_t ttl_ms)
{
    return get(store, key, key_size, &ttl_ms);
}

/* `ttl_ms` is NULL to delete the item. */
static int touch_or_delete(slab_store_t *store, const void *bytes, size_t size,
                           const uint64_t *ttl_ms)
{
    int error = check_key(bytes, size);
    if (error)
        return status_of(error);
    struct key key = store_key(store, bytes, size);
    uint64_t now = store_now(store);
    struct shard *shard = shard_lock(shard_of(store, key.hash));
    struct item *item = shard_find(store, shard, key, now, CAUSE_EXPIRED);
    if (item && ttl_ms) {
        set_ttl(store, shard, item, now, *ttl_ms);
        evict_note_activity(store, store_class_of(store, item));
        evict_note_use(store, shard, item, now);
    } else if (item) {
        shard_drop(store, shard, item, CAUSE_SUPERSEDED);
    }
    shard_unlock(store, shard);
    return status_of(item ? 0 : ENOENT);
}

int slab_store_touch(slab_store_t *store, const void *key, size_t key_size, uint64_t ttl_ms)
{
    return touch_or_delete(store, key, key_size, &ttl_ms);
}

int slab_store_delete(slab_store_t *store, const void *key, size_t key_size)
{
    return touch_or_delete(store, key, key_size, NULL);
}

/* A write takes its version under its shard's lock, so it is wholly before this or wholly after. */
void slab_store_flush(slab_store_t *store)
{
    for (size_t i = 0; i < store->shard_count; i++)
        shard_lock(&store->shards[i])->flushed_class = 0;
    store->flushed_version = store->last_version;
    for (size_t i = 0; i < store->shard_count; i++)
        shard_unlock(store, &store->shards[i]);
}

slab_item_t *slab_store_next(slab_store_t *store, slab_item_t *item)
{
    const struct item *after = item ? item_of(item) : NULL;
    if (after && !item_is_pinned(after))
        item_misuse(item, "was passed to slab_store_next but is not pinned");
    if (after)
        pins_check_owner(store, after);
    uint64_t now = store_now(store);
    struct item *next = NULL;
    size_t position = after ? index_reverse(PEEK(after->hash)) : 0;
    while (!next && position < HASH_RANGE) {
        struct shard *shard = shard_lock(shard_of(store, index_reverse((uint32_t)position)));
        while ((next = index_next(&shard->index, &position, after)) &&
               store_is_dead(store, next, now))
            shard_drop(store, shard, next, CAUSE_EXPIRED);
        if (next)
            pins_add(store, next);
        shard_unlock(store, shard);
    }
    slab_item_release(store, item);
    return next ? item_handle(next) : null_with(ENOENT);
}
