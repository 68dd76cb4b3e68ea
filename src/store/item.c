#include "store/item.h"

#include <stdio.h>
#include <stdlib.h>

void item_misuse(const slab_item_t *handle, const char *mistake)
{
    fprintf(stderr, "slabmalloc: item %p %s\n", (const void *)handle, mistake);
    abort();
}

const void *slab_item_value(const slab_item_t *item, size_t *size)
{
    if (size)
        *size = item_of(item)->value_size;
    return item_value(item_of(item));
}

const void *slab_item_key(const slab_item_t *item, size_t *size)
{
    if (size)
        *size = item_of(item)->key_size;
    return item_key(item_of(item)).bytes;
}

uint32_t slab_item_tag(const slab_item_t *item)
{
    return item_of(item)->tag;
}

uint64_t slab_item_version(const slab_item_t *item)
{
    return item_of(item)->version;
}

uint64_t slab_item_expiry(const slab_item_t *item)
{
    return PEEK(item_of(item)->expires_ms);
}
