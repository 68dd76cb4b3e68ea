/* How a cache gives back what is free. Call with no lock held. */
#ifndef OBJECTS_CACHE_SHRINK_H
#define OBJECTS_CACHE_SHRINK_H

#include "objects/cache/cache.h"

/* Destructs the free objects and releases the empty slabs, down to the reserve. Returns the bytes
 * of those slabs. */
size_t cache_shrink(slab_cache_t *cache);

/* Releases the empty slabs that were not needed since the last call, unless there is a destructor
 * to run. */
void cache_decay(slab_cache_t *cache);

/* Destructs the objects of slabs that are on no shelf, and frees the slabs. Returns their bytes. */
size_t cache_release_slabs(const slab_cache_t *cache, struct list *slabs);

#endif
