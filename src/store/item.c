#include "store/item.h"

#include <stdio.h>
#include <stdlib.h>

static _Noreturn __attribute__((cold)) void abort_on(const slab_item_t *item, const char *mistake)
{
    fprintf(stderr, "slabmalloc: item %p %s; each pin needs exactly one slab_item_release\n",
            (const void *)item, mistake);
    abort();
}

void item_pin(slab_item_t *item)
{
    if (atomic_fetch_add(&item->holds, HELD_BY_PIN) > INT32_MAX)
        abort_on(item, "has a billion pins");
}

bool item_unpin(slab_item_t *item)
{
    uint32_t holds = atomic_fetch_sub(&item->holds, HELD_BY_PIN);
    if (holds < HELD_BY_PIN)
        abort_on(item, "was released but is not pinned");
    return holds == HELD_BY_PIN;
}

const void *slab_item_value(const slab_item_t *item, size_t *size)
{
    if (size)
        *size = item->value_size;
    return item_value(item);
}

const void *slab_item_key(const slab_item_t *item, size_t *size)
{
    if (size)
        *size = item->key_size;
    return item_key(item).bytes;
}

uint32_t slab_item_tag(const slab_item_t *item)
{
    return item->tag;
}

uint64_t slab_item_version(const slab_item_t *item)
{
    return item_version(item);
}

uint64_t slab_item_expiry(const slab_item_t *item)
{
    return READ_RELAXED(item->expires_ms);
}
