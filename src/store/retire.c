#include "store/retire.h"

enum {
    /* How far from the old end of each queue a write looks for dead items. */
    DEAD_SEARCH_DEPTH = 4,
    /* How many pinned items one eviction passes in each queue: some tens of microseconds. They go
     * to the new end, so the next eviction does not meet them again. */
    PINNED_SEARCH_DEPTH = 1024,
};

static void count_departure(struct lru *lru, const slab_item_t *item, enum cause cause)
{
    bool is_unread = lru_queue_of(item) == QUEUE_UNREAD;
    if (cause == CAUSE_EVICTED) {
        lru->stats.evicted++;
        lru->stats.evicted_unread += is_unread;
    } else if (cause != CAUSE_SUPERSEDED) {
        lru->stats.expired++;
        lru->stats.expired_unread += is_unread;
        lru->stats.misses += cause == CAUSE_MISSED_AS_EXPIRED;
    }
}

slab_item_t *retire_item(slab_store_t *store, struct lru *lru, slab_item_t *item, enum cause cause)
{
    count_departure(lru, item, cause);
    lru_dismiss(lru, item);
    if (atomic_fetch_sub(&item->holds, HELD_BY_STORE) == HELD_BY_STORE)
        return item;
    /* The last release may have come already, but it has to wait for the class's lock. */
    lru_push(lru, item, QUEUE_LOOSE, store_epoch(store));
    return NULL;
}

void retire_and_free(slab_store_t *store, slab_item_t *item, enum cause cause)
{
    struct lru *lru = store_class_of(store, item);
    pthread_mutex_lock(&lru->lock);
    store_free_chunk(store, retire_item(store, lru, item, cause));
    pthread_mutex_unlock(&lru->lock);
}

void slab_item_release(slab_store_t *store, slab_item_t *item)
{
    if (!item || !item_unpin(item))
        return;
    struct lru *lru = store_class_of(store, item);
    pthread_mutex_lock(&lru->lock);
    lru_remove(lru, item);
    store_free_chunk(store, item);
    pthread_mutex_unlock(&lru->lock);
}

/* Retires a queued item if it is dead, or if `may_evict` and it has no pin. Returns whether it did,
 * and in `chunk` what retire_item does. */
static bool try_to_retire(slab_store_t *store, struct lru *lru, slab_item_t *item, uint64_t now,
                          bool may_evict, slab_item_t **chunk)
{
    struct stripe *stripe = index_lock(&store->index, item->hash);
    bool is_dead = store_is_dead(store, item, now);
    bool may_go = is_dead || (may_evict && !item_is_pinned(item));
    slab_item_t **link = may_go ? index_find_item(&store->index, item) : NULL;
    if (link)
        index_remove(&store->index, link);
    index_unlock(stripe);
    if (link)
        *chunk = retire_item(store, lru, item, is_dead ? CAUSE_EXPIRED : CAUSE_EVICTED);
    return link != NULL;
}

static slab_item_t *retire_dead_from(slab_store_t *store, struct lru *lru, enum queue_name name,
                                     uint64_t now)
{
    slab_item_t *chunk = NULL;
    slab_item_t *item = lru->queues[name].oldest;
    for (int passed = 0, pinned = 0;
         item && !chunk && passed < DEAD_SEARCH_DEPTH && pinned < PINNED_SEARCH_DEPTH;) {
        slab_item_t *newer = item->newer;
        if (store_is_dead(store, item, now) && try_to_retire(store, lru, item, now, false, &chunk))
            pinned += !chunk;
        else
            passed++;
        item = newer;
    }
    return chunk;
}

slab_item_t *retire_dead(slab_store_t *store, struct lru *lru, uint64_t now)
{
    slab_item_t *chunk = retire_dead_from(store, lru, QUEUE_UNREAD, now);
    return chunk ? chunk : retire_dead_from(store, lru, QUEUE_READ, now);
}

static slab_item_t *evict_from(slab_store_t *store, struct lru *lru, enum queue_name name,
                               uint64_t now)
{
    const struct queue *queue = &lru->queues[name];
    slab_item_t *chunk = NULL;
    size_t tries = queue->length < PINNED_SEARCH_DEPTH ? queue->length : PINNED_SEARCH_DEPTH;
    for (; tries && !chunk; tries--) {
        slab_item_t *item = queue->oldest;
        if (!try_to_retire(store, lru, item, now, true, &chunk)) {
            lru_remove(lru, item);
            lru_push(lru, item, name, store_epoch(store));
        }
    }
    return chunk;
}

slab_item_t *retire_oldest(slab_store_t *store, struct lru *lru, uint64_t now)
{
    enum queue_name first = lru_choose_queue(lru, store_epoch(store));
    enum queue_name second = first == QUEUE_READ ? QUEUE_UNREAD : QUEUE_READ;
    slab_item_t *chunk = evict_from(store, lru, first, now);
    return chunk ? chunk : evict_from(store, lru, second, now);
}

slab_item_t *retire_spare(struct lru *lru)
{
    slab_item_t *chunk = lru->queues[QUEUE_SPARE].oldest;
    if (chunk)
        lru_remove(lru, chunk);
    return chunk;
}
