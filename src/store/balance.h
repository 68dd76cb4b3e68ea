/* Which class gives up a slab. Except for balance_host_of, the caller holds every gate.
 *
 * Slabs move until the items that the classes would evict next are about equally old, so that the
 * store as a whole behaves like one LRU.
 *
 * A store may have more classes in use than slabs. So a class without a slab writes its items as
 * guests of a larger class, until they take so much room there that a slab of its own would pay. A
 * class whose items would take little room as guests may lose its last slab. */
#ifndef STORE_BALANCE_H
#define STORE_BALANCE_H

#include "store/store.h"

/* The nearest larger class that has a slab, if `lru` has none and may use another's; else NULL.
 * Call with no class locked. */
struct lru *balance_host_of(slab_store_t *store, struct lru *lru);

/* Frees dead items at the old ends of the queues, until one class has freed a slab's worth. */
void balance_sweep(slab_store_t *store, uint64_t now);

/* Empties a slab of the coldest class that is clearly colder than `needy`, if there is one. */
bool balance_take_from_colder(slab_store_t *store, struct lru *needy, uint64_t now);

/* Empties a slab for a class that has none, if that is better than one more guest in `host`. */
bool balance_take_for_guests(slab_store_t *store, const struct lru *needy, struct lru *host,
                             uint64_t now);

/* Empties a slab of the coldest class that can give one, other than `needy`, which may be NULL. */
bool balance_take_from_any(slab_store_t *store, const struct lru *needy, uint64_t now);

#endif
