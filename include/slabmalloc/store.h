/* A bounded store of keyed items, in which old items make room for new ones.
 * Link with libslabmalloc-store.a and any one of the allocator's libraries.
 *
 * The conventions of <slabmalloc.h> hold here too. In addition:
 *  - keys and values are any bytes, and are copied; a NULL pointer with a size gives EINVAL;
 *  - each call on one key is atomic;
 *  - a call that returns an item pins it, and each pin needs one slab_item_release;
 *  - a write that fails leaves the key's old value as it was;
 *  - a child of fork may use a store only if no other thread was in a call on it;
 *  - a cache's callbacks may read, delete and flush, but must not write or move slabs. */
#ifndef SLABMALLOC_STORE_H
#define SLABMALLOC_STORE_H

#include <slabmalloc.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct slab_store slab_store_t;
typedef struct slab_item slab_item_t;

/* An item's size is this plus the sizes of its key and value. It must fit the pool's max_size. */
#define SLAB_ITEM_HEADER_SIZE 64
#define SLAB_KEY_SIZE_MAX 65536

/* ---- Stores ---- */

/* A write that finds no room fails with ENOMEM. Expired and flushed items still make room. */
#define SLAB_NO_EVICT 0x10U
/* Slabs change class only on request, or for a class that could not otherwise take a write. */
#define SLAB_NO_REBALANCE 0x20U

typedef struct {
    /* limit_bytes covers the items and the index; without it nothing is evicted until memory runs
     * out. By default min_size is 80, and slab_size about a thousandth of the limit. max_size is
     * 1 MiB, or the limit in whole slabs if that is less; it bounds what one write can evict. With
     * SLAB_SINGLE_THREAD, no two calls may overlap. */
    slab_pool_options_t pool;
    /* The time in milliseconds; default the monotonic clock. It must not go back. It is called
     * from any thread that uses the store, and must not call the store. No lock is held, unless
     * a cache's callback uses the store in the middle of a write or a move. */
    uint64_t (*now_ms)(void *context);
    void *context;
    unsigned flags; /* SLAB_NO_EVICT, SLAB_NO_REBALANCE */
    uint64_t reserved[8];
} slab_store_options_t;

/* `name` becomes its pool's. EINVAL for an unknown flag, for options that slab_pool_create refuses,
 * for a limit that holds no slab (4 KiB by default), or for a max_size below
 * SLAB_ITEM_HEADER_SIZE. */
SLAB_API slab_store_t *slab_store_create(const char *name, const slab_store_options_t *options);

/* Releases everything, pinned items too. Other threads must have stopped using it. Ignores NULL. */
SLAB_API void slab_store_destroy(slab_store_t *store);

/* ---- Writing ---- */

/* Stores a value that expires after `ttl_ms`, or never if that is 0. E2BIG if the key or the item
 * is too large. ENOMEM if no room can be made: see SLAB_NO_EVICT; or all that could go is pinned.
 */
SLAB_API int slab_store_set(slab_store_t *store, const void *key, size_t key_size,
                            const void *value, size_t value_size, uint64_t ttl_ms);

/* When a write takes effect, and its error when it does not. */
typedef enum {
    SLAB_ALWAYS,
    SLAB_IF_ABSENT,  /* EEXIST */
    SLAB_IF_PRESENT, /* ENOENT */
    SLAB_IF_VERSION  /* ENOENT if the key is absent, ESTALE if it has another version */
} slab_condition_t;

/* The new item expires when the old one would have. ttl_ms applies only if the key is absent. */
#define SLAB_KEEP_EXPIRY 0x100U

typedef struct {
    uint64_t ttl_ms;  /* 0: never expires */
    uint64_t version; /* for SLAB_IF_VERSION */
    uint32_t tag;     /* the caller's own; kept with the item */
    slab_condition_t condition;
    uint64_t flags; /* SLAB_KEEP_EXPIRY */
    uint64_t reserved[2];
} slab_write_options_t;

/* As slab_store_set, with a tag and a condition. EINVAL for an unknown condition or flag. */
SLAB_API int slab_store_write(slab_store_t *store, const void *key, size_t key_size,
                              const void *value, size_t value_size,
                              const slab_write_options_t *options);

/* Add bytes after or before a value. The item gets a new version, and keeps its tag and expiry.
 * ENOENT if the key is absent; other errors as for slab_store_set. */
SLAB_API int slab_store_append(slab_store_t *store, const void *key, size_t key_size,
                               const void *bytes, size_t size);
SLAB_API int slab_store_prepend(slab_store_t *store, const void *key, size_t key_size,
                                const void *bytes, size_t size);

/* Likewise change a value that is a number below 2^64 in decimal digits, with nothing else; EDOM if
 * it is not. As in memcached, an increment wraps, and a decrement stops at 0. The new number is
 * also stored in `result`, unless that is NULL. */
SLAB_API int slab_store_increment(slab_store_t *store, const void *key, size_t key_size,
                                  uint64_t delta, uint64_t *result);
SLAB_API int slab_store_decrement(slab_store_t *store, const void *key, size_t key_size,
                                  uint64_t delta, uint64_t *result);

/* As slab_store_increment, but an absent key counts as 0. It gets an item with the value `delta`
 * and the tag 0, which expires after `ttl_ms`, or never if that is 0. An item that is present keeps
 * its expiry. */
SLAB_API int slab_store_increment_or_create(slab_store_t *store, const void *key, size_t key_size,
                                            uint64_t delta, uint64_t ttl_ms, uint64_t *result);

/* A draft: a pinned item that no lookup finds yet. `*value` is where to put its value. Releasing it
 * unpublished discards it. Errors as for slab_store_set. */
SLAB_API slab_item_t *slab_store_alloc(slab_store_t *store, const void *key, size_t key_size,
                                       size_t value_size, void **value);

/* Makes a draft its key's item, which must not be written to afterwards. It needs no more room.
 * Success or not, the caller still has to release it. EINVAL if it is not a draft of this store,
 * as when it has been published or released. */
SLAB_API int slab_store_publish(slab_store_t *store, slab_item_t *draft,
                                const slab_write_options_t *options);

/* Gives an item a new time to live, from now; its version stays. ENOENT if the key is absent. */
SLAB_API int slab_store_touch(slab_store_t *store, const void *key, size_t key_size,
                              uint64_t ttl_ms);

/* ENOENT if the key is absent. */
SLAB_API int slab_store_delete(slab_store_t *store, const void *key, size_t key_size);

/* Expires every item, in constant time. */
SLAB_API void slab_store_flush(slab_store_t *store);

/* ---- Reading ---- */

/* The key's item, pinned; or NULL and ENOENT. Until it is released its key, value, tag and version
 * stay valid and unchanged, whatever happens to the key. */
SLAB_API slab_item_t *slab_store_get(slab_store_t *store, const void *key, size_t key_size);

/* As slab_store_get and slab_store_touch in one step. */
SLAB_API slab_item_t *slab_store_get_and_touch(slab_store_t *store, const void *key,
                                               size_t key_size, uint64_t ttl_ms);

/* Iterates: releases `item` and returns the next, pinned; or NULL and ENOENT at the end. Pass NULL
 * for the first. No lock is held between calls. A key that is present throughout comes exactly
 * once, and any other at most once, in no useful order. It does not count as using the items. */
SLAB_API slab_item_t *slab_store_next(slab_store_t *store, slab_item_t *item);

/* Ends a pin, from any thread. Ignores NULL, and leaves errno alone. */
SLAB_API void slab_item_release(slab_store_t *store, slab_item_t *item);

/* The parts of a pinned item. `size` may be NULL. The value is aligned as the pool's chunks are, up
 * to 64 bytes. Each write gets a higher version than any before it; a draft's is 0. The expiry is a
 * time on the store's clock, or UINT64_MAX for never. */
SLAB_API const void *slab_item_value(const slab_item_t *item, size_t *size);
SLAB_API const void *slab_item_key(const slab_item_t *item, size_t *size);
SLAB_API uint32_t slab_item_tag(const slab_item_t *item);
SLAB_API uint64_t slab_item_version(const slab_item_t *item);
SLAB_API uint64_t slab_item_expiry(const slab_item_t *item);

/* ---- Classes ---- */

SLAB_API size_t slab_store_class_count(const slab_store_t *store);

/* The class, from 0, of an item with such a key and value; -1 and E2BIG if it is too large. */
SLAB_API int slab_store_class_of(const slab_store_t *store, size_t key_size, size_t value_size);

#define SLAB_COLDEST_CLASS (-1)

/* Gives `to` one more slab, for which `from` gives up at least one; `from` may be
 * SLAB_COLDEST_CLASS. The donor loses the items that it would evict next, or with SLAB_NO_EVICT
 * must have enough free chunks. EBUSY if too few slabs can be emptied; EINVAL if there is no such
 * class, or the two are the same. ENOMEM if the process has no memory to set the emptied slab up
 * for `to`. */
SLAB_API int slab_store_move_slab(slab_store_t *store, int from, int to);

/* ---- Statistics ----
 *
 * A call that fills a struct gives EINVAL if that is NULL. Ages are accurate to 100 ms. */

/* Of one class, or of the whole store. */
typedef struct {
    size_t chunk_size; /* 0 for the whole store */
    size_t slabs;
    size_t items, bytes;    /* expired and flushed items count until they are reclaimed */
    size_t index_bytes;     /* the whole store only */
    uint64_t oldest_age_ms; /* the longest that an item next in line for eviction has lain unused */
    /* A class counts a miss that found one of its items expired, or that a write to it followed. */
    uint64_t hits, misses;
    uint64_t evicted, evicted_unread;
    uint64_t expired, expired_unread; /* reclaimed after expiry or a flush */
    uint64_t out_of_memory;           /* writes that failed with ENOMEM */
    uint64_t slabs_moved_in, slabs_moved_out;
    size_t slab_bytes; /* a class of large items has larger slabs */
    uint64_t reserved[8];
} slab_store_stats_t;

SLAB_API int slab_store_stats(const slab_store_t *store, slab_store_stats_t *stats);

/* EINVAL if the store has no class `index`. */
SLAB_API int slab_store_class_stats(const slab_store_t *store, size_t index,
                                    slab_store_stats_t *stats);

/* As slab_pool_stats_write, with the store's own statistics before those of its pool. Prometheus
 * gets only the store's, since slab_stats_write has the pool's. */
SLAB_API int slab_store_stats_write(const slab_store_t *store, int fd, slab_format_t format);

/* Writes such a report from `stats`, under the name of `pool`. It is in the allocator's library, so
 * a cache of your own on a pool can report as a store does. */
SLAB_API int slab_store_stats_print(const slab_store_stats_t *stats, const slab_pool_t *pool,
                                    int fd, slab_format_t format);

/* The items whose sizes are from min_size to max_size. */
typedef struct {
    size_t min_size, max_size, items;
} slab_histogram_row_t;

/* Stores up to `capacity` of the rows that have items, in ascending order, and returns how many
 * there are in all. Each class is cut into at most 8 rows. */
SLAB_API size_t slab_store_histogram(const slab_store_t *store, slab_histogram_row_t *rows,
                                     size_t capacity);

typedef struct {
    size_t items, bytes;
    uint64_t longest_ms;
    uint64_t reserved[5];
} slab_pin_stats_t;

/* The items, drafts included, that have been pinned without a break for at least `min_ms`. Takes
 * time in proportion to the store's items, but holds no lock for long. A pin that slab_store_next
 * began is dated from the item's last use. */
SLAB_API int slab_store_pin_stats(const slab_store_t *store, uint64_t min_ms,
                                  slab_pin_stats_t *stats);

#ifdef __cplusplus
}
#endif

#endif
