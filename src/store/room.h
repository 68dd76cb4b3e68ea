/* Making room. Call with neither the gate nor a shard's lock. */
#ifndef STORE_ROOM_H
#define STORE_ROOM_H

#include "store/store.h"

/* A chunk of this class with one PIN, for a key of this shard; or NULL. */
struct item *room_for_item(slab_store_t *store, struct size_class *class, const struct shard *shard,
                           uint64_t now);

/* Gives the shard's index the page that it has asked for, if there is room. */
void room_for_index(slab_store_t *store, struct shard *shard, uint64_t now);

#endif
