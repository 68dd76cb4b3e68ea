#include "store/pins.h"

#include "store/chunks.h"

void pins_check_owner(const slab_store_t *store, const struct item *item)
{
    struct key key = item_key(item);
    if (store_key(store, key.bytes, key.size).hash != key.hash)
        item_misuse(item_handle(item), "is not this store's, or its key has been overwritten");
}

static bool is_large_item(const slab_store_t *store, const struct item *item)
{
    return item_size(item) >= store->slab_size;
}

/* What a pinned item adds to pinned_bytes. Only its first pin adds that and only its last takes it
 * off, both under the shard's lock. */
static size_t large_bytes_of(const slab_store_t *store, const struct item *item)
{
    return is_large_item(store, item) ? store_class_of(store, item)->chunk_size : 0;
}

static void add_pinned_bytes(slab_store_t *store, size_t bytes)
{
    if (bytes)
        store->pinned_bytes += bytes;
}

void pins_add(slab_store_t *store, struct item *item)
{
    uint32_t holds = atomic_fetch_add(&item->holds, PIN);
    if (holds > INT32_MAX)
        item_misuse(item_handle(item), "has a billion pins; each needs a slab_item_release");
    if (holds < PIN)
        add_pinned_bytes(store, large_bytes_of(store, item));
}

static struct shard *lock_shard_of_draft(slab_store_t *store, const struct item *draft)
{
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    return shard_lock(shard_of(store, (uint32_t)((uintptr_t)draft * golden_ratio >> 56)));
}

void pins_add_draft(slab_store_t *store, struct item *draft)
{
    struct shard *shard = lock_shard_of_draft(store, draft);
    POKE(draft->holds, PIN + UNQUEUED);
    add_pinned_bytes(store, large_bytes_of(store, draft));
    queue_push(&shard->drafts, draft);
    shard_unlock(store, shard);
}

/* Searches from both ends, since drafts are mostly finished in order, or in reverse. */
static bool is_on(const struct queue *queue, const struct item *item)
{
    const struct item *newer = queue->newest;
    for (const struct item *older = queue->oldest; older; older = older->newer) {
        if (older == item || newer == item)
            return true;
        newer = newer->older;
    }
    return false;
}

bool pins_take_draft(slab_store_t *store, struct item *draft)
{
    struct shard *shard = lock_shard_of_draft(store, draft);
    bool is_listed = is_on(&shard->drafts, draft);
    if (is_listed) {
        queue_remove(&shard->drafts, draft);
        POKE(draft->holds, PIN);
        add_pinned_bytes(store, -large_bytes_of(store, draft));
    }
    shard_unlock(store, shard);
    return is_listed;
}

/* Ends the last pin of an item that is unqueued or large. */
static void release_with_lock(slab_store_t *store, struct item *item)
{
    pins_check_owner(store, item);
    if (!item->version && pins_take_draft(store, item)) {
        chunks_return(store, item);
        chunks_try_to_collect(store);
        return;
    }
    struct shard *shard = shard_lock(shard_of(store, PEEK(item->hash)));
    uint32_t holds = atomic_fetch_sub(&item->holds, PIN) - PIN; /* it may have gained a pin */
    if (holds < PIN)
        add_pinned_bytes(store, -large_bytes_of(store, item));
    if (holds == UNQUEUED)
        shard_note_last_release(store, shard, item);
    shard_unlock(store, shard);
}

void slab_item_release(slab_store_t *store, slab_item_t *handle)
{
    if (!handle)
        return;
    struct item *item = item_of(handle);
    uint32_t holds = PEEK(item->holds);
    do {
        if (holds < PIN)
            item_misuse(handle, "was released but is not pinned; each pin needs exactly one "
                                "slab_item_release");
        if (holds == PIN + UNQUEUED || (holds == PIN && is_large_item(store, item))) {
            release_with_lock(store, item);
            return;
        }
    } while (!atomic_compare_exchange_weak(&item->holds, &holds, holds - PIN));
}
