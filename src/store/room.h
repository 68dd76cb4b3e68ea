/* Making room: finding a chunk or a slab, and emptying slabs if that is what it takes. */
#ifndef STORE_ROOM_H
#define STORE_ROOM_H

#include "store/store.h"

/* ---- room.c. Call with neither the pool's lock nor a shard's. ---- */

/* A chunk of this class with one PIN, for a key of this shard; or NULL. */
struct item *room_for_item(slab_store_t *store, struct size_class *class, const struct shard *shard,
                           uint64_t now);

/* Gives the shard's index the page that it has asked for, if there is room. */
void room_for_index(slab_store_t *store, struct shard *shard, uint64_t now);

/* ---- vacate.c. Call with the pool's lock. ---- */

/* The start of one of the class's slabs that has no pin, or NULL. */
char *vacate_find_slab(slab_store_t *store, struct size_class *class);

/* Empties a slab of a class that could spare one. Returns false if pins prevent it. */
bool vacate_slab(slab_store_t *store, struct size_class *class);

/* For a store in a region, whose free slabs are not side by side: empties `size` bytes of
 * neighbouring slabs, and returns whether it could. `may_evict` lets it evict a large item that is
 * in the way and fits nowhere else. */
bool vacate_stretch(slab_store_t *store, size_t size, bool may_evict);

/* In a region the index's slabs lie together at the top, since they cannot move, and it can take
 * only the slab below them. The first says whether that slab has a pin; the second empties it. */
bool vacate_is_index_blocked(slab_store_t *store);
bool vacate_for_index(slab_store_t *store, bool may_evict);

#endif
