/* Emptying a slab, so that it returns to the pool. The caller holds every gate.
 *
 * The class first gives up a slab's worth of its least recently used items, wherever they lie. What
 * is left in the chosen slab is then copied into their chunks. So the class loses its coldest
 * items, not a random share; and one that has enough free chunks loses none. */
#ifndef STORE_VACATE_H
#define STORE_VACATE_H

#include "store/store.h"

/* Returns false if pins, or SLAB_NO_EVICT, prevent it. */
bool vacate_slab(slab_store_t *store, struct lru *donor, uint64_t now);

/* Allocates chunks of a class until it has taken a new slab, and returns the first of that slab; or
 * NULL. */
slab_item_t *vacate_claim_slab(slab_store_t *store, struct lru *lru);

#endif
