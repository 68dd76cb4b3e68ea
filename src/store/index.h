/* The hash index: chains of items, which grow by linear hashing. One bucket is split at a time, so
 * growth never pauses and never needs a second table.
 *
 * The low bits of a hash choose both its bucket and its stripe, whose lock guards the bucket. A
 * split sends items only to a bucket of the same stripe.
 *
 * The first buckets, an eighth of a slab, are an ordinary block, so that a store of very few slabs
 * gives up none. The rest are in pages, each of which is a slab of the pool. */
#ifndef STORE_INDEX_H
#define STORE_INDEX_H

#include "store/hash.h"
#include "store/item.h"

/* Enough that threads seldom meet, and few enough to stay in a processor's cache. */
enum { STRIPE_COUNT = 256 };

struct stripe {
    _Alignas(LINE_SIZE) pthread_mutex_t lock;
    uint64_t last_miss; /* 1 + the hash of the last key that a get did not find */
};

struct index {
    /* Constant. */
    struct seed seed;
    slab_item_t **first_buckets;
    slab_item_t ***pages; /* an entry is filled in before `buckets` reaches it */
    size_t first_count, page_limit;
    unsigned page_shift; /* a page has 2^this buckets */
    size_t load_for_page;

    /* Written under `growth`; `buckets` also under the lock of the stripe that gains one. */
    _Atomic size_t buckets, page_count;

    _Alignas(LINE_SIZE) _Atomic size_t items;
    _Atomic size_t grow_above; /* items; written under `growth` */
    pthread_mutex_t growth;

    struct stripe stripes[STRIPE_COUNT];
};

/* Sets up a zeroed index. Returns false if there is no memory; dispose of it all the same. */
bool index_init(struct index *index, size_t slab_size, size_t slab_limit, bool should_touch);
void index_dispose(struct index *index);

static inline struct key index_key(const struct index *index, const void *bytes, size_t size)
{
    return (struct key){bytes, size, (uint32_t)hash_bytes(&index->seed, bytes, size)};
}

static inline struct stripe *index_lock(struct index *index, uint32_t hash)
{
    struct stripe *stripe = &index->stripes[hash % STRIPE_COUNT];
    pthread_mutex_lock(&stripe->lock);
    return stripe;
}

static inline void index_unlock(struct stripe *stripe)
{
    pthread_mutex_unlock(&stripe->lock);
}

/* ---- With the stripe locked ---- */

/* The link that points to the key's item, or else the NULL that ends its chain. */
slab_item_t **index_find(const struct index *index, struct key key);

/* The link that points to this very item, or NULL if it has left the index. */
slab_item_t **index_find_item(const struct index *index, const slab_item_t *item);

/* Puts `item` at a link, in place of the item that is there, if any. */
void index_put(struct index *index, slab_item_t **link, slab_item_t *item);

void index_remove(struct index *index, slab_item_t **link);

/* ---- With no lock held ---- */

/* Takes a step of growth, if one is due. `take_slab` may return NULL. */
void index_grow(struct index *index, void *(*take_slab)(void *context), void *context);

/* Pins and returns the item that follows the key of `after`, which is pinned or NULL, in an order
 * that growth does not change. NULL at the end. */
slab_item_t *index_pin_next(struct index *index, const slab_item_t *after);

/* Visits each item with its stripe locked; twice, if growth moves it meanwhile. */
void index_for_each(struct index *index, void (*visit)(const slab_item_t *item, void *context),
                    void *context);

#endif
