/* Emptying slabs, by copying their items into chunks elsewhere. The caller holds the gate. */
#ifndef STORE_VACATE_H
#define STORE_VACATE_H

#include "store/store.h"

/* The start of one of the class's slabs that has no pin, or NULL. */
char *vacate_find_slab(slab_store_t *store, struct size_class *class);

/* Empties a slab of a class that could spare one. Returns false if pins prevent it. */
bool vacate_slab(slab_store_t *store, struct size_class *class);

/* ---- For a store in a region, which has enough free slabs but not where they are wanted ---- */

/* Empties neighbouring slabs of this size in all. If it may, it evicts a large item that is in the
 * way and fits nowhere else. Returns whether it succeeded. */
bool vacate_stretch(slab_store_t *store, size_t size, bool may_evict);

/* The index's slabs cannot move, so they lie together at the top, and it can take only the one
 * below them. These say whether that has a pin, and empty it if they can. */
bool vacate_is_index_blocked(slab_store_t *store);
bool vacate_for_index(slab_store_t *store, bool may_evict);

#endif
