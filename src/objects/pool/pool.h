/* Pools: a zone with a private family of classes, whose slabs are all of one size, or a multiple
 * of it. An empty slab leaves its class at once, to serve any other. */
#ifndef OBJECTS_POOL_POOL_H
#define OBJECTS_POOL_POOL_H

#include "objects/pool/family.h"
#include "objects/pool/stock.h"
#include "objects/zone/zone.h"

struct pool_class {
    uint32_t offset;                /* of the chunk in its block; 0 without padding. Constant */
    uint32_t span;                  /* each of its slabs is this many of the stock's. Constant */
    struct request_counts requests; /* of allocations that no magazine counted */
};

struct slab_pool {
    struct zone zone;
    struct family family; /* constant */
    struct stock stock;   /* under the zone's lock */
    struct pool_class classes[ZONE_CLASS_LIMIT];
};

/* `padding` is NULL unless the pool is to be tracked; a class whose chunks would then not fit a
 * slab gets none. The pool is not shown yet. Returns 0, EINVAL or ENOMEM. */
int pool_create(slab_pool_t **created, const char *name, const slab_pool_options_t *options,
                const struct padding *padding);

/* These return how many chunks were live. No other thread is using the pool. */
size_t pool_reset(slab_pool_t *pool);
size_t pool_destroy(slab_pool_t *pool);

/* NULL means that zone_alloc has to do it, and then pool_count_request. `size` is at most max_size.
 */
ALWAYS_INLINE void *pool_try_alloc(slab_pool_t *pool, size_t size)
{
    struct bin *bin = zone_fast_bin(&pool->zone, family_class_of(&pool->family, size));
    void *chunk = bin ? zone_pop(bin) : NULL;
    if (LIKELY(chunk)) {
        BUMP(bin->requests.allocations, 1);
        BUMP(bin->requests.requested_bytes, size);
    }
    return chunk;
}

void pool_count_request(slab_pool_t *pool, size_t class_index, size_t size);

void pool_class_stats(const slab_pool_t *pool, size_t class_index, slab_class_stats_t *stats);

/* NULL if the zone is not a pool. */
slab_pool_t *pool_of(struct zone *zone);

#endif
