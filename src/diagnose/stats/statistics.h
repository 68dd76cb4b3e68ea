/* Statistics. Nothing counts calls: the numbers are added up, when they are asked for, from what
 * the shelves, the bins and the page provider know anyway. */
#ifndef DIAGNOSE_STATS_STATISTICS_H
#define DIAGNOSE_STATS_STATISTICS_H

#include "objects/cache/cache.h"
#include "objects/heap/heap.h"
#include "objects/pool/pool.h"
#include "os/output.h"

#include <slabmalloc/store.h>

struct statistics {
    slab_stats_t stats;
    struct class_counts {
        size_t slabs, capacity; /* capacity and the next two are in blocks */
        size_t taken, cached;   /* cached: taken, but free in a bin */
    } classes[PLAIN_CLASS_COUNT];
};

void statistics_take(struct statistics *all);
slab_class_stats_t statistics_of_class(const struct statistics *all, size_t index);

slab_cache_stats_t statistics_of_cache(const slab_cache_t *cache);
slab_pool_stats_t statistics_of_pool(const slab_pool_t *pool);

/* ---- In writing ---- */

/* `trigger` is such as "at exit", or NULL if the program itself asks. For Prometheus, a trigger
 * adds labels that name the process. */
void report_process(struct writer *out, slab_format_t format, const char *trigger);

/* `store` is NULL, unless the zone is a store's pool. */
void report_zone(struct writer *out, slab_format_t format, struct zone *zone,
                 const slab_store_stats_t *store);

/* ---- The file of the option `metrics` ---- */

/* One thread at a time. */
void metrics_follow_options(void);

/* Brings it up to date now. A failure gets a line on standard error, but not when it repeats. */
void metrics_write(const char *trigger);

void metrics_for_each_lock(lock_step *step);

#endif
