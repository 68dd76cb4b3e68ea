/* Statistics. Nothing counts calls: the numbers are added up, when they are asked for, from what
 * the shelves, the bins and the page provider know anyway. */
#ifndef DIAGNOSE_STATS_CENSUS_H
#define DIAGNOSE_STATS_CENSUS_H

#include "objects/cache/cache.h"
#include "objects/pool/pool.h"

struct census {
    slab_stats_t stats;
    struct class_census {
        size_t slabs, capacity; /* capacity and the next two are in blocks */
        size_t taken, cached;   /* cached: taken, but free in a bin */
    } classes[PLAIN_CLASS_COUNT];
};

void census_take(struct census *census);
slab_class_stats_t census_class_stats(const struct census *census, size_t index);

slab_cache_stats_t census_of_cache(const slab_cache_t *cache);
slab_pool_stats_t census_of_pool(const slab_pool_t *pool);

#endif
