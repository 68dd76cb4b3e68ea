/* Which class gives up a slab. The caller holds every gate.
 *
 * Slabs move until the items that the classes would evict next are about equally old, so that the
 * store as a whole behaves like one LRU. */
#ifndef STORE_BALANCE_H
#define STORE_BALANCE_H

#include "store/store.h"

/* Frees dead items at the old ends of the queues, until one class has freed a slab's worth. */
void balance_sweep(slab_store_t *store, uint64_t now);

/* Empties a slab of the coldest class that is clearly colder than `needy`, if there is one. */
bool balance_take_from_colder(slab_store_t *store, struct lru *needy, uint64_t now);

/* Empties a slab of the coldest class that can give one, other than `needy`, which may be NULL. */
bool balance_take_from_any(slab_store_t *store, const struct lru *needy, uint64_t now);

#endif
