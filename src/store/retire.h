/* How items leave the store, and their chunks come free. */
#ifndef STORE_RETIRE_H
#define STORE_RETIRE_H

#include "store/store.h"

enum cause { CAUSE_SUPERSEDED, CAUSE_EXPIRED, CAUSE_MISSED_AS_EXPIRED, CAUSE_EVICTED };

/* ---- With the class locked. A chunk that these return is the caller's, and in no queue. ---- */

/* Lets go of an item that the caller took out of the index. Returns its chunk; or NULL, if a pin
 * keeps it. */
slab_item_t *retire_item(slab_store_t *store, struct lru *lru, slab_item_t *item, enum cause cause);

/* The chunk of a dead item near the old end of a queue, or NULL. */
slab_item_t *retire_dead(slab_store_t *store, struct lru *lru, uint64_t now);

/* The chunk of the least recently used item that has no pin, or NULL. */
slab_item_t *retire_oldest(slab_store_t *store, struct lru *lru, uint64_t now);

/* A spare chunk, or NULL. */
slab_item_t *retire_spare(struct lru *lru);

/* ---- With no class or stripe locked ---- */

/* retire_item, and frees the chunk. */
void retire_and_free(slab_store_t *store, slab_item_t *item, enum cause cause);

#endif
