/* A shard's items. Every call needs the shard's lock, unless it says otherwise.
 *
 * An item is in the index, and in the statistics, if and only if it is on a queue or parked. On a
 * queue, the items that slab_store_flush has made dead are older than all others. */
#ifndef STORE_SHARD_H
#define STORE_SHARD_H

#include "store/store.h"

#define MINUS_ONE SIZE_MAX

enum cause { CAUSE_SUPERSEDED, CAUSE_EXPIRED, CAUSE_MISSED_AS_EXPIRED, CAUSE_EVICTED };

static inline struct shard *shard_lock(struct shard *shard)
{
    pthread_mutex_lock(&shard->lock);
    return shard;
}

/* Needs no lock. */
static inline struct shard *shard_of(slab_store_t *store, uint32_t hash)
{
    return &store->shards[hash & (store->shard_count - 1)];
}

/* Also publishes the time from which the shard has a dead item, and frees the returned chunks if
 * the pool's lock is free. */
void shard_unlock(slab_store_t *store, struct shard *shard);

/* The key's live item, or NULL. A dead one is dropped, for this cause. */
struct item *shard_find(slab_store_t *store, struct shard *shard, struct key key, uint64_t now,
                        enum cause cause);

/* Fetches what a write of a new key will need, while the key is looked for. */
void shard_prefetch_ends(const struct shard *shard, const struct size_class *class);

/* Puts an item at the new end of the queue that its state names. */
void shard_add(slab_store_t *store, struct shard *shard, struct item *item);

/* Returns true if the item's chunk is now the caller's, with one PIN; and false if pins keep it. */
bool shard_remove(slab_store_t *store, struct shard *shard, struct item *item, enum cause cause);

/* Removes an item, and gives its chunk back to the pool. */
void shard_drop(slab_store_t *store, struct shard *shard, struct item *item, enum cause cause);

/* Moves an item that is not parked to the new end of a queue. */
void shard_requeue(slab_store_t *store, struct shard *shard, struct item *item,
                   enum item_place queue);

/* Takes a pinned item out of eviction's way, until its last release. */
void shard_park(slab_store_t *store, struct shard *shard, struct item *item);

/* Frees an unqueued item, or queues it again if it was only parked. */
void shard_note_last_release(slab_store_t *store, struct shard *shard, struct item *item);

/* Copies an unpinned item into a chunk of its class, which takes its place. */
void shard_move(slab_store_t *store, struct shard *shard, struct item *item, struct item *chunk);

/* An expired or flushed item, or NULL. Among flushed ones it prefers `class`, if that is given. */
struct item *shard_find_dead(slab_store_t *store, struct shard *shard,
                             const struct size_class *class, uint64_t now);

/* ---- Pins (item.c) ----
 *
 * Pins keep an item in place and unchanged while the program reads it; item.h has their rules. A
 * draft is a pinned item that is not in the index yet. slab_item_release ends both. */

/* Needs the shard's lock. The other calls are made without it. */
void pins_add(slab_store_t *store, struct item *item);

/* Aborts unless a pinned item is this store's. */
void pins_check_owner(const slab_store_t *store, const struct item *item);

/* Lists a chunk, which already holds its key, as a draft with the caller's pin. */
void pins_add_draft(slab_store_t *store, struct item *draft);

/* Takes a draft off its list. Returns false, without reading it, if it is not listed. */
bool pins_take_draft(slab_store_t *store, struct item *draft);

#endif
