/* Making room. Call with no gate, class or stripe locked. */
#ifndef STORE_ROOM_H
#define STORE_ROOM_H

#include "store/store.h"

/* A draft in a chunk of this class or of its host, with its key and one pin; or NULL. */
slab_item_t *room_for_draft(slab_store_t *store, struct lru *lru, struct key key, size_t value_size,
                            uint64_t now);

/* Lets the index grow, if it is crowded. */
void room_for_index(slab_store_t *store, uint64_t now);

#endif
