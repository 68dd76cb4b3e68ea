/* A pool's size classes, which grow by a factor as memcached's do. */
#ifndef OBJECTS_POOL_FAMILY_H
#define OBJECTS_POOL_FAMILY_H

#include "objects/zone/zone.h"

#include <slabmalloc.h>

#define FAMILY_GRAIN ((size_t)8) /* every class but the last is a multiple of this */
#define FAMILY_TABLE_LIMIT (4 * KIB)

struct family {
    size_t max_size, align, count;
    uint8_t table[FAMILY_TABLE_LIMIT / FAMILY_GRAIN + 1]; /* the classes of small sizes */
    uint32_t sizes[ZONE_CLASS_LIMIT];                     /* ascending; the last is max_size */
};

/* Returns false if the options make no family. */
bool family_init(struct family *family, const slab_pool_options_t *options);

size_t family_search(const struct family *family, size_t size);

/* `size` is at most max_size. */
ALWAYS_INLINE size_t family_class_of(const struct family *family, size_t size)
{
    if (LIKELY(size <= FAMILY_TABLE_LIMIT))
        return family->table[(size + FAMILY_GRAIN - 1) / FAMILY_GRAIN];
    return family_search(family, size);
}

#endif
