#include "store/index.h"

#include <endian.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <time.h>

enum {
    CHAIN_COUNT = 1 << CHAIN_BITS,
    CHAIN_SHIFT = 32 - CHAIN_BITS,
    /* One item for each chain, since every step along a chain is a cache miss. So the index costs
     * 16 bytes an item. */
    ITEMS_PER_BUCKET = CHAIN_COUNT,
    /* After it has asked for a page in vain, the index waits for this many new items. */
    ITEMS_BETWEEN_REQUESTS = 256,
};

static const struct bucket empty_bucket = {.earliest = NEVER, .earliest_in_tree = NEVER};

void index_open(struct index *index)
{
    index->first_buckets[0] = empty_bucket;
    index->buckets = 1;
    index->earliest = NEVER;
}

/* ---- SipHash-1-3. The seed is random, so whoever chooses keys cannot choose buckets. ---- */

static uint64_t rotate(uint64_t word, int bits)
{
    return word << bits | word >> (64 - bits);
}

static inline void mix(uint64_t v[4])
{
    v[0] += v[1];
    v[2] += v[3];
    v[1] = rotate(v[1], 13) ^ v[0];
    v[3] = rotate(v[3], 16) ^ v[2];
    v[0] = rotate(v[0], 32) + v[3];
    v[2] += v[1];
    v[1] = rotate(v[1], 17) ^ v[2];
    v[3] = rotate(v[3], 21) ^ v[0];
    v[2] = rotate(v[2], 32);
}

static inline void sip_absorb(uint64_t v[4], uint64_t word)
{
    v[3] ^= word;
    mix(v);
    v[0] ^= word;
}

uint64_t hash_bytes(const struct seed *seed, const void *bytes, size_t size)
{
    uint64_t v[4] = {seed->words[0] ^ 0x736f6d6570736575, seed->words[1] ^ 0x646f72616e646f6d,
                     seed->words[0] ^ 0x6c7967656e657261, seed->words[1] ^ 0x7465646279746573};
    const unsigned char *at = bytes;
    for (size_t words = size / 8; words; words--, at += 8) {
        uint64_t word;
        memcpy(&word, at, sizeof word);
        sip_absorb(v, le64toh(word));
    }
    uint64_t last = (uint64_t)size << 56;
    for (size_t i = 0; i < size % 8; i++)
        last |= (uint64_t)at[i] << (8 * i);
    sip_absorb(v, last);
    v[2] ^= 0xff;
    for (int round = 0; round < 3; round++)
        mix(v);
    return v[0] ^ v[1] ^ v[2] ^ v[3];
}

struct seed hash_new_seed(void)
{
    struct seed seed = {{0}};
    if (getrandom(&seed, sizeof seed, GRND_NONBLOCK) == (ssize_t)sizeof seed)
        return seed;
    /* The kernel gives each process 16 random bytes. libc makes its own secrets of them, so we use
     * only their hashes. */
    const void *process_secret = (const void *)getauxval(AT_RANDOM);
    if (process_secret)
        memcpy(&seed, process_secret, sizeof seed);
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (struct seed){{hash_bytes(&seed, &now, sizeof now), hash_bytes(&seed, &now, 1)}};
}

/* ---- Buckets ---- */

static struct bucket *bucket_at(const struct index *index, size_t number)
{
    if (number < index->first_count)
        return &index->first_buckets[number];
    number -= index->first_count;
    return &index->pages[number >> index->page_shift][number % ((size_t)1 << index->page_shift)];
}

/* How many bits of a hash name its bucket: one more, if that bucket has been split. */
static unsigned bits_for(const struct index *index, uint32_t hash)
{
    size_t buckets = index->buckets;
    unsigned bits = highest_bit(buckets);
    size_t round_start = (size_t)1 << bits;
    return bits + ((hash >> index->shard_bits) % round_start < buckets - round_start);
}

static size_t bucket_number(const struct index *index, uint32_t hash)
{
    return (hash >> index->shard_bits) % ((size_t)1 << bits_for(index, hash));
}

static struct bucket *bucket_of_hash(const struct index *index, uint32_t hash)
{
    return bucket_at(index, bucket_number(index, hash));
}

static struct item **chain_in(struct bucket *bucket, uint32_t hash)
{
    return &bucket->chains[hash >> CHAIN_SHIFT];
}

/* The bucket's next item after `item`, or its first if that is NULL. */
static struct item *next_in(const struct bucket *bucket, const struct item *item)
{
    struct item *next = item ? item->chain : NULL;
    for (size_t i = item ? (PEEK(item->hash) >> CHAIN_SHIFT) + 1 : 0; !next && i < CHAIN_COUNT; i++)
        next = bucket->chains[i];
    return next;
}

/* ---- The tree of expiries ---- */

static uint64_t earliest_in_tree(const struct index *index, size_t number)
{
    return number < index->buckets ? bucket_at(index, number)->earliest_in_tree : NEVER;
}

static void set_earliest(struct index *index, size_t number, uint64_t earliest)
{
    bucket_at(index, number)->earliest = earliest;
    for (;; number = (number - 1) / 2) {
        struct bucket *bucket = bucket_at(index, number);
        earliest = min_size(bucket->earliest, min_size(earliest_in_tree(index, 2 * number + 1),
                                                       earliest_in_tree(index, 2 * number + 2)));
        if (earliest == bucket->earliest_in_tree)
            return;
        bucket->earliest_in_tree = earliest;
        if (number == 0)
            break;
    }
    index->earliest = earliest;
}

static void find_earliest_anew(struct index *index, size_t number)
{
    uint64_t earliest = NEVER;
    const struct bucket *bucket = bucket_at(index, number);
    for (struct item *item = NULL; (item = next_in(bucket, item));)
        earliest = min_size(earliest, PEEK(item->expires_ms));
    set_earliest(index, number, earliest);
}

struct item *index_first_to_expire(const struct index *index)
{
    size_t number = 0;
    while (bucket_at(index, number)->earliest != index->earliest)
        number = 2 * number + (earliest_in_tree(index, 2 * number + 1) == index->earliest ? 1 : 2);
    const struct bucket *bucket = bucket_at(index, number);
    for (struct item *item = NULL; (item = next_in(bucket, item));)
        if (PEEK(item->expires_ms) == index->earliest)
            return item;
    return NULL;
}

/* ---- Items ---- */

/* Orders keys that have the same hash. */
static int compare_keys(struct key a, struct key b)
{
    if (a.size != b.size)
        return a.size < b.size ? -1 : 1;
    return a.size ? memcmp(a.bytes, b.bytes, a.size) : 0;
}

struct item *index_find(const struct index *index, struct key key)
{
    struct item *item = *chain_in(bucket_of_hash(index, key.hash), key.hash);
    while (item && (PEEK(item->hash) != key.hash || compare_keys(item_key(item), key) != 0))
        item = item->chain;
    return item;
}

/* The link that points to the chunk, or else the NULL that ends its chain. */
static struct item **link_to_item(const struct index *index, const struct item *chunk)
{
    uint32_t hash = PEEK(chunk->hash);
    struct item **link = chain_in(bucket_of_hash(index, hash), hash);
    while (*link && *link != chunk)
        link = &(*link)->chain;
    return link;
}

void index_prefetch(const struct index *index, uint32_t hash)
{
    prefetch_lines(bucket_of_hash(index, hash), sizeof(struct bucket));
}

bool index_has(const struct index *index, const struct item *chunk)
{
    return *link_to_item(index, chunk) != NULL;
}

void index_add(struct index *index, struct item *item)
{
    uint32_t hash = PEEK(item->hash);
    size_t number = bucket_number(index, hash);
    struct bucket *bucket = bucket_at(index, number);
    item->chain = NULL;
    /* It goes to the end of its chain, so that the oldest item is the quickest to remove. */
    *link_to_item(index, item) = item;
    index->items++;
    if (PEEK(item->expires_ms) < bucket->earliest)
        set_earliest(index, number, PEEK(item->expires_ms));
}

void index_remove(struct index *index, struct item *item)
{
    stack_pop(link_to_item(index, item));
    index->items--;
    uint64_t expires_ms = PEEK(item->expires_ms);
    if (expires_ms == NEVER)
        return;
    size_t number = bucket_number(index, PEEK(item->hash));
    if (expires_ms == bucket_at(index, number)->earliest)
        find_earliest_anew(index, number);
}

/* ---- Ghosts ---- */

/* A ghost is | the top of the hash | its date |. */
static uint16_t ghost_of(uint32_t hash, size_t date)
{
    return (uint16_t)((hash >> 16) / GHOST_DATES * GHOST_DATES + date % GHOST_DATES);
}

void index_add_ghost(struct index *index, uint32_t hash, size_t date)
{
    uint16_t *ghosts = bucket_of_hash(index, hash)->ghosts;
    memmove(ghosts + 1, ghosts, (GHOSTS_PER_BUCKET - 1) * sizeof *ghosts);
    ghosts[0] = ghost_of(hash, date);
}

size_t index_age_of_ghost(const struct index *index, uint32_t hash, size_t date)
{
    const uint16_t *ghosts = bucket_of_hash(index, hash)->ghosts;
    for (size_t i = 0; i < GHOSTS_PER_BUCKET; i++)
        if (ghosts[i] && ghosts[i] == ghost_of(hash, ghosts[i]))
            return (date - ghosts[i]) % GHOST_DATES;
    return GHOST_DATES;
}

/* ---- Growing ---- */

static void split_next_bucket(struct index *index)
{
    size_t new_number = index->buckets++;
    size_t old_number = new_number - ((size_t)1 << highest_bit(new_number));
    struct bucket *from = bucket_at(index, old_number);
    struct bucket *to = bucket_at(index, new_number);
    *to = empty_bucket;
    memcpy(to->ghosts, from->ghosts, sizeof to->ghosts);
    for (size_t i = 0; i < CHAIN_COUNT; i++) {
        for (struct item **link = &from->chains[i]; *link;) {
            if (bucket_number(index, PEEK((*link)->hash)) == new_number)
                stack_push(&to->chains[i], stack_pop(link));
            else
                link = &(*link)->chain;
        }
    }
    if (from->earliest != NEVER) {
        find_earliest_anew(index, new_number);
        find_earliest_anew(index, old_number);
    }
}

bool index_grow(struct index *index)
{
    if (index->items <= index->buckets * ITEMS_PER_BUCKET)
        return false;
    if (index->buckets < index->first_count + (index->page_count << index->page_shift)) {
        split_next_bucket(index);
        return false;
    }
    if (index->page_count == index->page_limit || (index->request_delay && --index->request_delay))
        return false;
    index->request_delay = ITEMS_BETWEEN_REQUESTS;
    return true;
}

bool index_add_page(struct index *index, void *page)
{
    if (index->page_count == index->page_limit)
        return false;
    index->pages[index->page_count++] = page;
    index->request_delay = 0;
    return true;
}

/* ---- Walking ---- */

uint32_t index_reverse(uint32_t word)
{
    word = (word & 0x55555555) << 1 | (word >> 1 & 0x55555555);
    word = (word & 0x33333333) << 2 | (word >> 2 & 0x33333333);
    word = (word & 0x0f0f0f0f) << 4 | (word >> 4 & 0x0f0f0f0f);
    return __builtin_bswap32(word);
}

static bool precedes(const struct item *a, const struct item *b)
{
    struct key first = item_key(a);
    struct key second = item_key(b);
    if (first.hash != second.hash)
        return index_reverse(first.hash) < index_reverse(second.hash);
    return compare_keys(first, second) < 0;
}

struct item *index_next(const struct index *index, size_t *position, const struct item *after)
{
    uint32_t hash = index_reverse((uint32_t)*position);
    struct item *first = NULL;
    const struct bucket *bucket = bucket_of_hash(index, hash);
    for (struct item *item = NULL; (item = next_in(bucket, item));)
        if ((!after || precedes(after, item)) && (!first || precedes(item, first)))
            first = item;
    size_t stretch = HASH_RANGE >> (index->shard_bits + bits_for(index, hash));
    *position += first ? 0 : stretch - *position % stretch;
    return first;
}
