/* What the tests of pools share. */
#ifndef TESTS_POOL_POOLS_H
#define TESTS_POOL_POOLS_H

#include "support/test.h"

#include <errno.h>
#include <slabmalloc.h>

static inline slab_pool_t *create(slab_pool_options_t options)
{
    slab_pool_t *pool = slab_pool_create("chunks", &options);
    assert_non_null(pool);
    return pool;
}

static inline slab_class_stats_t stats_at(const slab_pool_t *pool, size_t index)
{
    slab_class_stats_t stats;
    assert_int_equal(slab_pool_class_stats(pool, index, &stats), 0);
    return stats;
}

static inline slab_class_stats_t stats_for(const slab_pool_t *pool, size_t size)
{
    return stats_at(pool, (size_t)slab_pool_class_of(pool, size));
}

/* Allocates until the pool refuses, which must happen within `capacity`. Returns the count. */
static inline size_t exhaust(slab_pool_t *pool, size_t size, void **chunks, size_t capacity)
{
    size_t count = 0;
    errno = 0;
    while ((chunks[count] = slab_pool_alloc(pool, size)))
        assert_at_most(++count, capacity - 1);
    assert_int_equal(errno, ENOMEM);
    return count;
}

static inline void free_all(slab_pool_t *pool, void *const *chunks, size_t count)
{
    for (size_t i = 0; i < count; i++)
        slab_pool_free(pool, chunks[i]);
}

#endif
