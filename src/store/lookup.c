/* The calls that look items up. Each reclaims the dead item that it comes upon. */
#include "store/lookup.h"

#include "store/retire.h"

/* A look at one key, with its stripe locked from begin_look to end_look. */
struct look {
    struct stripe *stripe;
    slab_item_t **link;
    slab_item_t *live, *dead; /* at most one is not NULL; `dead` has left the index */
};

static inline struct look begin_look(slab_store_t *store, struct key key, uint64_t now)
{
    struct look look = {.stripe = index_lock(&store->index, key.hash)};
    look.link = index_find(&store->index, key);
    if (*look.link && store_is_dead(store, *look.link, now)) {
        look.dead = *look.link;
        index_remove(&store->index, look.link);
    } else {
        look.live = *look.link;
    }
    return look;
}

static inline void end_look(slab_store_t *store, const struct look *look, enum cause cause)
{
    index_unlock(look->stripe);
    if (look->dead)
        retire_and_free(store, look->dead, cause);
}

/* Pins a live item as a use of it. Returns whether it is due to be repositioned. */
static bool use(const slab_store_t *store, slab_item_t *item, uint64_t now)
{
    bool is_due = store_is_due(store, item, now);
    if (!item_is_pinned(item))
        WRITE_RELAXED(item->used_at, tick_of(now));
    item_pin(item);
    return is_due;
}

slab_item_t *lookup_pin(slab_store_t *store, struct key key, uint64_t now, bool *is_due)
{
    struct look look = begin_look(store, key, now);
    *is_due = look.live && use(store, look.live, now);
    end_look(store, &look, CAUSE_EXPIRED);
    return look.live;
}

void lookup_reposition(slab_store_t *store, slab_item_t *item, bool was_read)
{
    struct lru *lru = store_class_of(store, item);
    pthread_mutex_lock(&lru->lock);
    enum queue_name queue = lru_queue_of(item);
    if (queue != QUEUE_LOOSE) {
        lru_remove(lru, item);
        lru_push(lru, item, was_read ? QUEUE_READ : queue, store_epoch(store));
    }
    pthread_mutex_unlock(&lru->lock);
}

/* ---- Getting ---- */

static struct tally *own_tally(slab_store_t *store)
{
    static _Atomic unsigned threads_seen;
    static _Thread_local unsigned number; /* from 1 */
    if (!number)
        number = ++threads_seen;
    return &store->tallies[number % TALLY_COUNT];
}

slab_item_t *slab_store_get(slab_store_t *store, const void *key, size_t key_size)
{
    struct key wanted = index_key(&store->index, key, key_size);
    uint64_t now = store_now(store);
    struct look look = begin_look(store, wanted, now);
    bool is_due =
        look.live && (use(store, look.live, now) || lru_queue_of(look.live) != QUEUE_READ);
    if (!look.live && !look.dead)
        look.stripe->last_miss = (uint64_t)wanted.hash + 1;
    end_look(store, &look, CAUSE_MISSED_AS_EXPIRED);

    if (!look.live) {
        own_tally(store)->misses++;
        return null_with(ENOENT);
    }
    own_tally(store)->hits[item_class(look.live)]++;
    if (is_due)
        lookup_reposition(store, look.live, true);
    return look.live;
}

/* ---- Expiring and deleting ---- */

int slab_store_touch(slab_store_t *store, const void *key, size_t key_size, uint64_t ttl_ms)
{
    uint64_t now = store_now(store);
    struct look look = begin_look(store, index_key(&store->index, key, key_size), now);
    if (look.live) {
        item_set_ttl(look.live, now, ttl_ms);
        use(store, look.live, now);
    }
    end_look(store, &look, CAUSE_EXPIRED);
    if (!look.live)
        return status_of(ENOENT);
    lookup_reposition(store, look.live, false);
    slab_item_release(store, look.live);
    return 0;
}

int slab_store_delete(slab_store_t *store, const void *key, size_t key_size)
{
    struct look look = begin_look(store, index_key(&store->index, key, key_size), store_now(store));
    if (look.live)
        index_remove(&store->index, look.link);
    end_look(store, &look, CAUSE_EXPIRED);
    if (!look.live)
        return status_of(ENOENT);
    retire_and_free(store, look.live, CAUSE_SUPERSEDED);
    return 0;
}

/* Its partner is store_new_version. */
void slab_store_flush(slab_store_t *store)
{
    pthread_mutex_lock(&store->flush_lock);
    store->is_flushing = true;
    store->flushed_version = store->last_version;
    store->is_flushing = false;
    pthread_mutex_unlock(&store->flush_lock);
}

/* ---- Iterating ---- */

slab_item_t *slab_store_next(slab_store_t *store, slab_item_t *item)
{
    uint64_t now = store_now(store);
    for (;;) {
        slab_item_t *next = index_pin_next(&store->index, item);
        slab_item_release(store, item);
        if (!next)
            return null_with(ENOENT);
        if (!store_is_dead(store, next, now))
            return next;
        struct look look = begin_look(store, item_key(next), now);
        end_look(store, &look, CAUSE_EXPIRED);
        item = next;
    }
}
