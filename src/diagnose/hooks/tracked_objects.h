/* Caches and pools that are inspected: those made while a mode is on, or under a memory checker.
 *
 * Their freed objects skip the quarantine, because programs count on their limits, and on a freed
 * object being the next to use. One is checked when it is reused, or when its slab or its owner
 * goes. A failure sets errno. */
#ifndef DIAGNOSE_HOOKS_TRACKED_OBJECTS_H
#define DIAGNOSE_HOOKS_TRACKED_OBJECTS_H

#include "diagnose/blocks/header.h"
#include "objects/cache/cache.h"
#include "objects/pool/pool.h"

/* Whether a cache or pool that is made now should be inspected. */
bool tracked_objects_are_wanted(void);

slab_cache_t *tracked_cache_create(const char *name, size_t size,
                                   const slab_cache_options_t *options);
slab_pool_t *tracked_pool_create(const char *name, const slab_pool_options_t *options);

/* These start the stack trace at their caller. `size` is at most the class's. */
void *tracked_cache_alloc(slab_cache_t *cache);
void *tracked_pool_alloc(slab_pool_t *pool, size_t class_index, size_t size);
size_t tracked_cache_destroy(slab_cache_t *cache);
size_t tracked_pool_reset(slab_pool_t *pool);
size_t tracked_pool_destroy(slab_pool_t *pool);

/* The last step of tracked_free. */
void tracked_object_release(const struct tracked *tracked);

#endif
