/* Which item goes next. The order is S3-FIFO's (Yang and others, SOSP 2023), over the whole store:
 *
 *   a new key ----> small queue ----> evicted; the index keeps the key's ghost
 *                       | two uses
 *   a ghost's key --> main queue ---> evicted
 *                       ^-----' one more round for each use, up to three
 *
 * The small queue loses its oldest item if it has at least a tenth of the bytes; otherwise the main
 * queue does. So keys that are used only once or twice, however many, do not push out the useful
 * ones. A ghost is a few bits of an evicted key's hash.
 *
 * That goes wrong if the main queue is full of items that are no longer wanted, and new items are
 * read just after their eviction. So while gets find more ghosts than items of the main queue, the
 * oldest item goes first, whichever queue it is in.
 *
 * Time is counted in bytes written: a turnover is as many as the store holds, and an epoch is 1/256
 * to 1/512 of that. Each shard has its own two queues for each class. An item notes the epoch in
 * which it joined one, so the oldest items of all queues can be compared. The cutoff is an age
 * somewhat below the greatest. A write prefers to evict an item of its own class that is past the
 * cutoff, since it can use that chunk at once. Otherwise the class with the oldest item, the
 * coldest, loses items until it can give up a slab; there is no other rebalancing. */
#ifndef STORE_EVICT_H
#define STORE_EVICT_H

#include "store/store.h"

/* ---- With the item's shard locked ---- */

/* Chooses the queue for an item whose key was absent. */
void evict_note_new(slab_store_t *store, struct shard *shard, struct item *item);

/* A get has found nothing. */
void evict_note_miss(const slab_store_t *store, struct shard *shard, uint32_t hash);

/* A read, a touch, or a write to its key. */
void evict_note_use(slab_store_t *store, struct shard *shard, struct item *item, uint64_t now);

/* ---- With no shard locked ---- */

void evict_note_activity(const slab_store_t *store, struct size_class *class);

/* Whether the store has been written over twice since the class was last used. */
bool evict_is_idle(const slab_store_t *store, const struct size_class *class);

/* An item may be evicted if it is in this queue and has this age. */
struct cutoff {
    enum item_place queue;
    size_t min_age; /* in epochs */
};

struct victim_choice {
    struct cutoff cutoff;
    struct size_class *coldest; /* NULL if there is nothing to evict */
    size_t coldest_min_age;
};

/* Looks at one class, or if that is NULL at all that are not exempt. */
struct victim_choice evict_choose(slab_store_t *store, struct size_class *only,
                                  const bool *is_exempt);

/* Saves a cutoff, and fetches it if the epoch has not ended since. All classes share one, unless
 * the store does not rebalance. */
void evict_remember(slab_store_t *store, struct size_class *class, struct cutoff cutoff);
bool evict_recall(slab_store_t *store, struct size_class *class, struct cutoff *cutoff);

/* One write's evictions. */
struct eviction {
    uint64_t now;
    size_t shard;          /* the one to look in first */
    size_t second_chances; /* given so far */
};

/* Evicts such an item of the class, and returns its chunk with one PIN; or NULL. */
struct item *evict_past_cutoff(slab_store_t *store, struct size_class *class, struct cutoff cutoff,
                               struct eviction *eviction);

#endif
