/* Pins keep an item in place and unchanged while the program reads it; item.h has their rules. A
 * draft is a pinned item that is not in the index yet. slab_item_release ends both. */
#ifndef STORE_PINS_H
#define STORE_PINS_H

#include "store/shard.h"

/* Needs the shard's lock. The other calls are made without it. */
void pins_add(slab_store_t *store, struct item *item);

/* Aborts unless a pinned item is this store's. */
void pins_check_owner(const slab_store_t *store, const struct item *item);

/* Lists a chunk, which already holds its key, as a draft with the caller's pin. */
void pins_add_draft(slab_store_t *store, struct item *draft);

/* Takes a draft off its list. Returns false, without reading it, if it is not listed. */
bool pins_take_draft(slab_store_t *store, struct item *draft);

#endif
