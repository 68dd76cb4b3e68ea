/* A shard's items. Every call needs the shard's lock, unless it says otherwise.
 *
 * Invariant: an item is in the index, and counted, if it is on one of its lane's queues or parked.
 * A flushed item on a queue has only flushed ones before it. */
#ifndef STORE_SHARD_H
#define STORE_SHARD_H

#include "store/store.h"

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

/* Also tells other threads when the shard has dead items, and frees the chunks that it returned. */
void shard_unlock(slab_store_t *store, struct shard *shard);

/* The key's live item, or NULL. A dead one is dropped, for this cause. */
struct item *shard_find(slab_store_t *store, struct shard *shard, struct key key, uint64_t now,
                        enum cause cause);

/* Fetches what a write of a new key will need, while the key is looked for. */
void shard_prefetch_ends(const struct shard *shard, const struct size_class *class);

/* Puts an item at the new end of the queue that its standing names. */
void shard_add(slab_store_t *store, struct shard *shard, struct item *item);

/* Lets go of an item. Returns true if its chunk is now the caller's, with one PIN; and false if
 * pins keep it. */
bool shard_remove(slab_store_t *store, struct shard *shard, struct item *item, enum cause cause);

/* Likewise, and gives the chunk up. */
void shard_drop(slab_store_t *store, struct shard *shard, struct item *item, enum cause cause);

/* Moves an item that is not parked to the new end of a queue. */
void shard_requeue(slab_store_t *store, struct shard *shard, struct item *item,
                   enum item_place queue);

/* Takes a pinned item out of eviction's way, until its last release. */
void shard_park(slab_store_t *store, struct shard *shard, struct item *item);

/* Copies an unpinned item into a chunk of its class, which takes its place. */
void shard_move(slab_store_t *store, struct shard *shard, struct item *item, struct item *chunk);

/* A dead item, or NULL. After a flush it is of this class if it can be; that may be NULL. */
struct item *shard_find_dead(slab_store_t *store, struct shard *shard,
                             const struct size_class *class, uint64_t now);

void shard_pin(slab_store_t *store, struct item *item);

/* ---- With no lock ---- */

/* Lists a chunk that has its key as a draft, with the caller's pin. */
void shard_add_draft(slab_store_t *store, struct item *draft);

/* Makes it a mere chunk again. Returns false, without reading it, if it is not listed. */
bool shard_take_draft(slab_store_t *store, struct item *draft);

/* Aborts unless a pinned item is this store's. */
void shard_check_owner(const slab_store_t *store, const struct item *item);

#endif
