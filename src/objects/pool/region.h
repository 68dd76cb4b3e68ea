/* Memory that the program lends to a pool, cut into slabs. The pool's lock guards it.
 *
 * Each slab has a header, which the page layer knows. When neighbouring slabs are taken together,
 * the first one's run covers them all, and the others' runs are empty:
 *
 *   memory   | 0 | 1   2   3 | 4 |
 *   runs     [ 0 ][ 1       ][ 4 ]     2 and 3 start where 1 ends, which keeps the runs in order */
#ifndef OBJECTS_POOL_REGION_H
#define OBJECTS_POOL_REGION_H

#include "core/slab/slab.h"

struct region {
    char *start; /* NULL if the pool has no region */
    size_t slab_size, count;
    struct slab *headers;
    uint64_t *is_free; /* a bit for each slab */
};

/* Fills in the rest of a region that has its first three fields. Returns 0, EINVAL or ENOMEM; after
 * a failure, call region_close. */
int region_open(struct region *region);

/* The slabs that were taken together have been put back. */
void region_close(struct region *region);

/* The lowest `span` neighbouring free slabs, as one; or NULL. */
struct slab *region_take(struct region *region, size_t span);

/* The highest free slab, which is the least in the way of the others. There must be one. */
struct slab *region_take_last(struct region *region);

void region_put(struct region *region, struct slab *slab);

/* The header of the slab that contains `address`, or NULL. Its cookie is 0 if the slab is part of
 * an earlier one. Needs no lock. */
static inline struct slab *region_header_at(const struct region *region, const void *address)
{
    size_t offset = (uintptr_t)address - (uintptr_t)region->start;
    if (offset >= region->count * region->slab_size)
        return NULL;
    return &region->headers[offset / region->slab_size];
}

#endif
