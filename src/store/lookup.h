/* Finding a key's item. */
#ifndef STORE_LOOKUP_H
#define STORE_LOOKUP_H

#include "store/store.h"

/* Pins the key's live item as a use of it, and tells whether it is due to be repositioned; or
 * returns NULL. Call with no lock. */
slab_item_t *lookup_pin(slab_store_t *store, struct key key, uint64_t now, bool *is_due);

/* Moves a pinned item to the new end of its queue, or of the read queue. Call with no lock. */
void lookup_reposition(slab_store_t *store, slab_item_t *item, bool was_read);

#endif
