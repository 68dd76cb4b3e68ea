/* One size class: its chunks, in order of use, and its counters. Its lock guards all of it.
 *
 * Items that have been read are queued apart from those that have not, and last longer, so a flood
 * of items that nobody asks for twice does not wash out the rest.
 *
 * Age is measured in epochs, which pass as the store allocates. That is the time that matters to
 * eviction, and it is the same for every class. An item's `place` is its queue and the epoch in
 * which it joined it. */
#ifndef STORE_LRU_H
#define STORE_LRU_H

#include "store/item.h"

enum queue_name {
    QUEUE_UNREAD,
    QUEUE_READ,
    QUEUE_LOOSE, /* kept by pins alone: drafts, and items that were replaced or removed */
    QUEUE_SPARE, /* empty chunks that hold on to slabs which were moved here on request */
    QUEUE_COUNT
};

/* Ages wrap after this many epochs, which is 256 times the store's size. An item that lasts so long
 * unused merely looks young again. */
enum { EPOCH_RANGE = (UINT16_MAX + 1) / QUEUE_COUNT };

enum { ROWS_PER_CLASS = 8 };

struct queue {
    slab_item_t *newest, *oldest;
    size_t length;
};

/* Invariant: the unread and the read queue hold the items that are HELD_BY_STORE. `stats.items`,
 * `stats.bytes` count those, and `rows` those of them that are not guests. */
struct lru {
    /* Constant. */
    _Alignas(LINE_SIZE) size_t index;
    size_t chunk_size, chunks_per_slab;
    size_t min_size, row_width; /* of the histogram, in bytes */

    _Alignas(LINE_SIZE) pthread_mutex_t lock;
    uint64_t last_epoch; /* in which anything joined a queue */
    struct queue queues[QUEUE_COUNT];
    slab_store_stats_t stats; /* the fields that the class alone knows */
    size_t rows[ROWS_PER_CLASS];

    /* The items of this class's sizes that are guests. Their hosts change these, without its lock.
     */
    _Atomic size_t guest_rows[ROWS_PER_CLASS];
    _Atomic size_t guest_bytes; /* of their chunks */

    /* Under the class's gate. */
    size_t patience; /* writes without room before it next looks for room in other classes */
    uint64_t frees_at_refusal; /* the store's `frees` when the pool last had no chunk for it */
    size_t next_slab;          /* where the search for a slab without pins begins */
};

/* The class of a size that fits the chunks of `lru`. A store's classes are one ascending array. */
static inline struct lru *lru_class_of_size(struct lru *lru, size_t size)
{
    while (size < lru->min_size)
        lru--;
    return lru;
}

static inline enum queue_name lru_queue_of(const slab_item_t *item)
{
    return (enum queue_name)(READ_RELAXED(item->place) % QUEUE_COUNT);
}

/* The epochs since an item joined its queue. Needs no lock. */
static inline uint64_t lru_age_of(const slab_item_t *item, uint64_t epoch)
{
    return (epoch - READ_RELAXED(item->place) / QUEUE_COUNT) % EPOCH_RANGE;
}

void lru_push(struct lru *lru, slab_item_t *item, enum queue_name name, uint64_t epoch);
void lru_remove(struct lru *lru, slab_item_t *item);

/* As those two, for an item that the store begins or ceases to hold. */
void lru_admit(struct lru *lru, slab_item_t *item, enum queue_name name, uint64_t epoch);
void lru_dismiss(struct lru *lru, slab_item_t *item);

/* Queues a copy beside its original, and counts it. */
void lru_admit_beside(struct lru *lru, slab_item_t *copy, slab_item_t *original);

/* The queue, unread or read, whose oldest item should go next. */
enum queue_name lru_choose_queue(const struct lru *lru, uint64_t epoch);

/* The age of what the class would give up next, for comparing it with others. */
uint64_t lru_coldness(const struct lru *lru, uint64_t epoch);

size_t lru_chunks_in_use(const struct lru *lru);

#endif
