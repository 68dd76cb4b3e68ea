/* The store: a pool for the chunks, an index to find items by key, and an LRU for each class.
 *
 * Locks, in the order in which they are taken:
 *
 *   the index's growth   one thread at a time splits buckets
 *   gates, ascending     a writer holds its class's while it gets a chunk and makes a draft of it
 *   one class            its queues and counters
 *   one stripe           its buckets
 *   the flush's          held for a moment, with nothing taken after it
 *   the pool's own
 *
 * Most gets take a stripe's lock alone. Chunks are allocated under a gate but never under a class's
 * lock, because an allocation may run callbacks; they are freed under the class's lock. So whoever
 * holds every gate and one class finds a valid header in each live chunk of that class, which is
 * what moving a slab needs.
 *
 * An item leaves the index first and its LRU second. Whoever does the first must do the second. */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "store/index.h"
#include "store/lru.h"

enum {
    GATE_COUNT = 16, /* neighbouring classes have different gates, and taking all is quick */
    TALLY_COUNT = 8, /* threads take turns for these, so that few share one */
};

/* Use moves an item at most once in each epoch; or, in a store that allocates too little for epochs
 * to pass, once in this many ticks. */
enum { REPOSITION_PERIOD = 10000 / TICK_MS };

struct gate {
    _Alignas(LINE_SIZE) pthread_mutex_t lock;
};

/* What gets count, away from the lines that other threads read. */
struct tally {
    _Alignas(LINE_SIZE) _Atomic uint64_t misses;
    _Atomic uint64_t hits[CLASS_LIMIT];
};

struct slab_store {
    /* Constant. */
    slab_pool_t *pool;
    struct lru *classes;
    size_t class_count, slab_size;
    uint64_t (*now_ms)(void *context);
    void *context;
    size_t epoch_bytes;
    bool may_evict, may_rebalance;

    /* Read by every get, and seldom changed; they only rise. */
    _Atomic uint64_t epoch;           /* allocated_bytes / epoch_bytes */
    _Atomic uint64_t flushed_version; /* this one and those below it are dead */

    struct { /* changed by most writes */
        _Alignas(LINE_SIZE) _Atomic uint64_t last_version;
        _Atomic uint64_t allocated_bytes;
        _Atomic uint64_t frees;   /* of chunks; while it stands still, a full pool stays full */
        _Atomic bool is_flushing; /* written under `flush_lock` */
    };
    pthread_mutex_t flush_lock;

    struct gate gates[GATE_COUNT];
    struct tally tallies[TALLY_COUNT];
    struct index index;
};

static inline uint64_t store_now(const slab_store_t *store)
{
    return store->now_ms(store->context);
}

/* Read it with the class locked, and no item of the class is from a later one. */
static inline uint64_t store_epoch(const slab_store_t *store)
{
    return READ_RELAXED(store->epoch);
}

/* Expired or flushed. Unless the item's stripe is locked, this is a hint. */
static inline bool store_is_dead(const slab_store_t *store, const slab_item_t *item, uint64_t now)
{
    uint64_t expires_ms = READ_RELAXED(item->expires_ms);
    return (now >= expires_ms && expires_ms != NEVER) ||
           item_version(item) <= store->flushed_version;
}

/* A write takes its version before it asks whether the old item is dead. A flush then either covers
 * this version, or has taken effect by the time that this returns. Otherwise a write could find the
 * old item alive, and yet outlive the flush that killed it. */
static inline uint64_t store_new_version(slab_store_t *store)
{
    uint64_t version = ++store->last_version;
    if (store->is_flushing) {
        pthread_mutex_lock(&store->flush_lock);
        pthread_mutex_unlock(&store->flush_lock);
    }
    return version;
}

/* Whether a use now should move an item to the new end of its queue, which costs the class's lock.
 * With its stripe locked, before `used_at` is set. */
static inline bool store_is_due(const slab_store_t *store, const slab_item_t *item, uint64_t now)
{
    return lru_age_of(item, store_epoch(store)) ||
           READ_RELAXED(item->used_at) / REPOSITION_PERIOD != tick_of(now) / REPOSITION_PERIOD;
}

/* Ignores NULL. */
static inline void store_free_chunk(slab_store_t *store, slab_item_t *chunk)
{
    if (!chunk)
        return;
    slab_pool_free(store->pool, chunk);
    store->frees++;
}

static inline struct lru *store_class_of(const slab_store_t *store, const slab_item_t *item)
{
    return &store->classes[item_class(item)];
}

static inline size_t store_slabs_of(const slab_store_t *store, const struct lru *lru)
{
    slab_class_stats_t stats;
    slab_pool_class_stats(store->pool, lru->index, &stats);
    return stats.slabs;
}

#endif
