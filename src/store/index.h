/* One shard's hash index. It finds an item by its key, finds the item that expires first, and
 * remembers some keys that were evicted. The shard's lock guards it.
 *
 *   a hash   | chain (2 bits) | ... | bucket | shard |
 *
 * It grows by linear hashing: one bucket is split at a time, so growth never pauses and never needs
 * a second table. The first buckets are an ordinary block, so that a small store gives up none of
 * its limit. The rest are in pages that are cut from the pool's slabs.
 *
 * The buckets are also a binary tree, in which number n is above 2n + 1 and 2n + 2. Each knows the
 * earliest expiry in and below it, so the item that expires first is found on one path down. */
#ifndef STORE_INDEX_H
#define STORE_INDEX_H

#include "store/item.h"

#define HASH_RANGE ((size_t)1 << 32)

enum { CHAIN_BITS = 2, GHOSTS_PER_BUCKET = 8, GHOST_DATES = 32 };

/* The hash of keys. */
struct seed {
    uint64_t words[2];
};
struct seed hash_new_seed(void);
uint64_t hash_bytes(const struct seed *seed, const void *bytes, size_t size);

struct bucket {
    struct item *chains[1 << CHAIN_BITS];
    uint16_t ghosts[GHOSTS_PER_BUCKET]; /* of evicted keys, newest first; or 0 */
    uint64_t earliest;                  /* among its own items */
    uint64_t earliest_in_tree;          /* among those, and all that are below it */
};

_Static_assert(sizeof(struct bucket) == CACHE_LINE, "a look at a bucket costs one cache miss");

struct index {
    size_t items;
    uint64_t earliest;    /* the first bucket's earliest_in_tree */
    size_t request_delay; /* new items to come before it asks for a page again */
    size_t page_count;

    /* Constant; the store fills these in, and then calls index_open. */
    _Alignas(CACHE_LINE) unsigned shard_bits;
    unsigned page_shift; /* a page has 2^this buckets */
    size_t first_count, page_limit;
    struct bucket *first_buckets;
    struct bucket **pages; /* an entry is filled in before `buckets` reaches it */

    _Atomic size_t buckets; /* index_prefetch reads it without the lock */
};

void index_open(struct index *index);

struct item *index_find(const struct index *index, struct key key);

/* Needs no lock. */
void index_prefetch(const struct index *index, uint32_t hash);

/* Reads only the chunk's hash. */
bool index_has(const struct index *index, const struct item *chunk);

/* An item's key and expiry must not change between these two. */
void index_add(struct index *index, struct item *item);
void index_remove(struct index *index, struct item *item);

/* Some item must have an expiry. */
struct item *index_first_to_expire(const struct index *index);

/* A ghost is the trace of an evicted key. `date` is in any unit, and counts modulo GHOST_DATES. */
void index_add_ghost(struct index *index, uint32_t hash, size_t date);

/* Returns GHOST_DATES if the key has no ghost. Rarely, another key's ghost passes for its own. */
size_t index_age_of_ghost(const struct index *index, uint32_t hash, size_t date);

/* Splits a bucket if they are crowded. Returns true if that needs another page first; it then does
 * not ask again for a while, unless it gets one. */
bool index_grow(struct index *index);

/* Returns false if the index already has as many pages as it can use. */
bool index_add_page(struct index *index, void *page);

/* ---- Walking ----
 *
 * Items are ordered by their hashes with the bits reversed. Each shard and each bucket is then one
 * contiguous range of that order, and splitting a bucket only cuts its range in two. So a walk
 * keeps its place while the index grows. */

/* Turns a hash into its position in that order, and back. */
uint32_t index_reverse(uint32_t word);

/* The first item in the bucket at `*position` that follows the key of `after`, which may be NULL.
 * If there is none, moves `*position` to the next bucket. */
struct item *index_next(const struct index *index, size_t *position, const struct item *after);

#endif
