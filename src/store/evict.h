/* Which item goes next. The order is S3-FIFO's (Yang and others, SOSP 2023), over the whole store:
 *
 *   a new key ----> small queue ----> evicted; the index keeps the key's ghost
 *                       | two uses
 *   a ghost's key --> main queue ---> evicted
 *                       ^-----' one more round for each use, up to three
 *
 * The small queue gives up its oldest item while it has a tenth of the bytes, and otherwise the
 * main one does. So keys that are used once or twice, however many, pass the useful ones by.
 *
 * That goes wrong when the main queue holds what was wanted once, and new items are read a little
 * too late. So while gets find more ghosts than items of the main queue, the older item goes first,
 * whichever queue it is in.
 *
 * Each of the two is really a queue in every lane. Items bear the epoch in which they joined, so
 * the lanes' fronts can be compared. A front that is nearly as old as the oldest is ripe, and a
 * write prefers a ripe one of its own class, whose chunk it can have at once. Otherwise older
 * classes give up items until slabs come free, which is all that there is to rebalancing. */
#ifndef STORE_EVICT_H
#define STORE_EVICT_H

#include "store/store.h"

/* ---- With the item's shard locked ---- */

/* Gives an item whose key had none its standing. */
void evict_note_new(slab_store_t *store, struct shard *shard, struct item *item);

/* A get has found nothing. */
void evict_note_miss(const slab_store_t *store, struct shard *shard, uint32_t hash);

/* A read, a touch, or a write to its key. */
void evict_note_use(slab_store_t *store, struct shard *shard, struct item *item, uint64_t now);

/* ---- With no shard locked ---- */

void evict_note_activity(const slab_store_t *store, struct size_class *class);

/* Whether the store has been written over twice since the class was last used. */
bool evict_is_idle(const slab_store_t *store, const struct size_class *class);

struct verdict {
    enum item_place queue;
    size_t ripe_age; /* in epochs */
};

struct survey {
    struct verdict verdict;
    struct size_class *coldest; /* NULL if there is nothing to evict */
    size_t coldest_ripe_age;
};

/* Looks at one class, or if that is NULL at all that are not exempt. */
struct survey evict_survey(slab_store_t *store, struct size_class *only, const bool *is_exempt);

/* A verdict holds until the epoch ends, for every class; or without rebalancing, for one. */
void evict_remember(slab_store_t *store, struct size_class *class, struct verdict verdict);
bool evict_recall(slab_store_t *store, struct size_class *class, struct verdict *verdict);

/* One write's evictions. */
struct eviction {
    uint64_t now;
    size_t shard;     /* the one to look in first */
    size_t reprieves; /* given so far */
};

/* Evicts a ripe item of the class, and returns its chunk with one PIN; or NULL. */
struct item *evict_ripe(slab_store_t *store, struct size_class *class, struct verdict verdict,
                        struct eviction *eviction);

#endif
