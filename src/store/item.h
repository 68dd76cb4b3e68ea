/* An item fills one chunk of the pool:
 *
 *   | header (64 bytes) | value | key | slack |
 *
 * The value comes first so that it is aligned. An item belongs to the class of its chunk. If that
 * is larger than the class of its size, the item is a guest, and the chunk's class is its host. */
#ifndef STORE_ITEM_H
#define STORE_ITEM_H

#include "store/common.h"

#include <string.h>

/* `holds` is HELD_BY_STORE, from publication until the item has left both the index and the LRU,
 * plus HELD_BY_PIN for each pin. Whoever brings it to 0 has the chunk. Pins begin only under the
 * stripe's lock, so with that lock an item that has none can be changed or taken. */
enum { HELD_BY_STORE = 1, HELD_BY_PIN = 2 };

#define NEVER UINT64_MAX

enum { CLASS_LIMIT = 256 }; /* a pool's */

/* The unit of `used_at`, in which 32 bits last 13 years. */
enum { TICK_MS = 100 };

struct key {
    const void *bytes;
    size_t size;
    uint32_t hash;
};

struct slab_item {
    slab_item_t *chain; /* the stripe's lock */
    uint32_t hash;      /* constant */
    _Atomic uint32_t holds;

    /* The sizes, version and tag change only with the stripe locked and no pin but the writer's;
     * the sizes also with the class locked. */
    __extension__ uint64_t value_size : 31, key_size : 17;
    _Atomic uint16_t place; /* see lru.h; written under the class's lock */
    _Atomic uint64_t mark;  /* version * CLASS_LIMIT + the chunk's class, which is constant */
    uint32_t tag;

    /* Written under the stripe's lock. */
    _Atomic uint32_t used_at; /* stands still while the item is pinned, and so dates the pin */
    _Atomic uint64_t expires_ms;

    slab_item_t *newer, *older; /* the class's lock */
};

_Static_assert(sizeof(struct slab_item) == SLAB_ITEM_HEADER_SIZE, "the header's size is public");

static inline uint64_t item_version(const slab_item_t *item)
{
    return READ_RELAXED(item->mark) / CLASS_LIMIT;
}

static inline size_t item_class(const slab_item_t *item)
{
    return READ_RELAXED(item->mark) % CLASS_LIMIT;
}

/* Versions have 56 bits, which last two centuries at ten million writes a second. */
static inline void item_mark(slab_item_t *item, uint64_t version, size_t class_index)
{
    WRITE_RELAXED(item->mark, version * CLASS_LIMIT + class_index);
}

static inline char *item_value(const slab_item_t *item)
{
    return (char *)(item + 1);
}

static inline struct key item_key(const slab_item_t *item)
{
    return (struct key){item_value(item) + item->value_size, item->key_size, item->hash};
}

static inline size_t item_size(const slab_item_t *item)
{
    return sizeof *item + item->value_size + item->key_size;
}

/* Sets the sizes, which fit the chunk, and copies the key. */
static inline void item_lay_out(slab_item_t *item, struct key key, size_t value_size)
{
    item->value_size = value_size & INT32_MAX;
    item->key_size = key.size & (2 * SLAB_KEY_SIZE_MAX - 1);
    if (key.size)
        memmove(item_value(item) + value_size, key.bytes, key.size);
}

static inline bool item_is_pinned(const slab_item_t *item)
{
    return item->holds >= HELD_BY_PIN;
}

static inline uint32_t tick_of(uint64_t now_ms)
{
    return (uint32_t)(now_ms / TICK_MS);
}

/* Since it was used. Another thread may have done that after the caller read the clock. */
static inline uint64_t item_age_ms(const slab_item_t *item, uint64_t now_ms)
{
    int32_t ticks = (int32_t)(tick_of(now_ms) - READ_RELAXED(item->used_at));
    return ticks > 0 ? (uint64_t)ticks * TICK_MS : 0;
}

static inline void item_set_ttl(slab_item_t *item, uint64_t now_ms, uint64_t ttl_ms)
{
    WRITE_RELAXED(item->expires_ms, ttl_ms && ttl_ms < NEVER - now_ms ? now_ms + ttl_ms : NEVER);
}

/* With the stripe locked. */
void item_pin(slab_item_t *item);

/* Returns whether that was the last hold on it. Aborts if it has no pin. */
bool item_unpin(slab_item_t *item);

#endif
