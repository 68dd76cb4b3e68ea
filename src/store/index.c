#include "store/index.h"

#define HASH_RANGE ((size_t)1 << 32)

enum {
    FIRST_SHARE_OF_SLAB = 8,
    /* Splits for each turn at the growth lock: enough to outrun many writers who find it taken. */
    SPLITS_PER_STEP = 16,
    /* A store of fewer slabs than this feels the loss of one, and puts up with longer chains. */
    SLABS_FOR_FULL_SPEED = 32,
    /* After it has been refused a page, the index waits for this many more items. */
    ITEMS_BETWEEN_REQUESTS = 1024,
};

static unsigned floor_log2(size_t value)
{
    return 63 - (unsigned)__builtin_clzll(value);
}

bool index_init(struct index *index, size_t slab_size, size_t slab_limit, bool should_touch)
{
    index->seed = hash_new_seed();
    index->page_shift = floor_log2(slab_size / sizeof(void *));
    index->first_count = ((size_t)1 << index->page_shift) / FIRST_SHARE_OF_SLAB;
    index->page_limit = (HASH_RANGE - index->first_count) >> index->page_shift;
    if (index->page_limit > slab_limit)
        index->page_limit = slab_limit;
    index->load_for_page =
        slab_limit < SLABS_FOR_FULL_SPEED ? SLABS_FOR_FULL_SPEED / slab_limit : 1;
    index->buckets = index->grow_above = STRIPE_COUNT;
    mutex_init(&index->growth);
    for (size_t i = 0; i < STRIPE_COUNT; i++)
        mutex_init(&index->stripes[i].lock);

    index->pages = slab_malloc(index->page_limit * sizeof(void *));
    index->first_buckets = slab_malloc(index->first_count * sizeof(void *));
    if (!index->pages || !index->first_buckets)
        return false;
    size_t cleared = should_touch ? index->first_count : STRIPE_COUNT;
    memset((void *)index->first_buckets, 0, cleared * sizeof(void *));
    return true;
}

void index_dispose(struct index *index)
{
    slab_free((void *)index->pages);
    slab_free((void *)index->first_buckets);
}

/* ---- Buckets ---- */

static slab_item_t **bucket_at(const struct index *index, size_t number)
{
    if (number < index->first_count)
        return &index->first_buckets[number];
    number -= index->first_count;
    return &index->pages[number >> index->page_shift][number % ((size_t)1 << index->page_shift)];
}

/* How many low bits of a hash name its bucket: one more, if that bucket has been split. */
static unsigned bits_for(const struct index *index, uint32_t hash)
{
    size_t buckets = index->buckets;
    unsigned bits = floor_log2(buckets);
    size_t round_start = (size_t)1 << bits;
    return bits + (hash % round_start < buckets - round_start);
}

static slab_item_t **bucket_for(const struct index *index, uint32_t hash)
{
    return bucket_at(index, hash % ((size_t)1 << bits_for(index, hash)));
}

/* Orders keys that have the same hash. */
static int compare_keys(struct key a, struct key b)
{
    if (a.size != b.size)
        return a.size < b.size ? -1 : 1;
    return a.size ? memcmp(a.bytes, b.bytes, a.size) : 0;
}

slab_item_t **index_find(const struct index *index, struct key key)
{
    slab_item_t **link = bucket_for(index, key.hash);
    while (*link && ((*link)->hash != key.hash || compare_keys(item_key(*link), key) != 0))
        link = &(*link)->chain;
    return link;
}

slab_item_t **index_find_item(const struct index *index, const slab_item_t *item)
{
    slab_item_t **link = bucket_for(index, item->hash);
    while (*link && *link != item)
        link = &(*link)->chain;
    return *link ? link : NULL;
}

void index_put(struct index *index, slab_item_t **link, slab_item_t *item)
{
    item->chain = *link ? (*link)->chain : NULL;
    if (!*link)
        index->items++;
    *link = item;
}

void index_remove(struct index *index, slab_item_t **link)
{
    *link = (*link)->chain;
    index->items--;
}

/* ---- Growing ---- */

static void split_next_bucket(struct index *index)
{
    size_t number = index->buckets;
    size_t bit = (size_t)1 << floor_log2(number);
    struct stripe *stripe = index_lock(index, (uint32_t)number);
    slab_item_t **end = bucket_at(index, number);
    for (slab_item_t **link = bucket_at(index, number - bit); *link;) {
        slab_item_t *item = *link;
        if (item->hash & bit) {
            *link = item->chain;
            *end = item;
            end = &item->chain;
        } else {
            link = &item->chain;
        }
    }
    *end = NULL;
    /* Those who use the two buckets see this through the stripe's lock. */
    atomic_store_explicit(&index->buckets, number + 1, memory_order_release);
    index_unlock(stripe);
}

static bool has_room(const struct index *index)
{
    return index->buckets < index->first_count + (index->page_count << index->page_shift);
}

/* Returns the count of items above which the next step is due. */
static size_t take_step(struct index *index, void *(*take_slab)(void *context), void *context)
{
    if (!has_room(index)) {
        if (index->page_count == index->page_limit)
            return SIZE_MAX;
        index->pages[index->page_count] = take_slab(context);
        if (!index->pages[index->page_count])
            return index->items + ITEMS_BETWEEN_REQUESTS;
        index->page_count++;
    }
    for (int i = 0; i < SPLITS_PER_STEP && has_room(index); i++)
        split_next_bucket(index);
    return index->buckets * (has_room(index) ? 1 : index->load_for_page);
}

static bool is_crowded(const struct index *index)
{
    return READ_RELAXED(index->items) > READ_RELAXED(index->grow_above);
}

void index_grow(struct index *index, void *(*take_slab)(void *context), void *context)
{
    if (!is_crowded(index) || pthread_mutex_trylock(&index->growth) != 0)
        return;
    if (is_crowded(index))
        WRITE_RELAXED(index->grow_above, take_step(index, take_slab, context));
    pthread_mutex_unlock(&index->growth);
}

/* ---- Walking ---- */

/* Items are ordered by their hashes' bits from the lowest up. A bucket is then one stretch of that
 * order, and a split only cuts a stretch in two. */
static uint32_t reverse_bits(uint32_t word)
{
    word = (word & 0x55555555) << 1 | (word >> 1 & 0x55555555);
    word = (word & 0x33333333) << 2 | (word >> 2 & 0x33333333);
    word = (word & 0x0f0f0f0f) << 4 | (word >> 4 & 0x0f0f0f0f);
    return __builtin_bswap32(word);
}

static bool precedes(const slab_item_t *a, const slab_item_t *b)
{
    if (a->hash != b->hash)
        return reverse_bits(a->hash) < reverse_bits(b->hash);
    return compare_keys(item_key(a), item_key(b)) < 0;
}

static slab_item_t *first_in_chain(slab_item_t *item, const slab_item_t *after)
{
    slab_item_t *first = NULL;
    for (; item; item = item->chain)
        if ((!after || precedes(after, item)) && (!first || precedes(item, first)))
            first = item;
    return first;
}

slab_item_t *index_pin_next(struct index *index, const slab_item_t *after)
{
    slab_item_t *next = NULL;
    for (size_t position = after ? reverse_bits(after->hash) : 0; !next && position < HASH_RANGE;) {
        uint32_t hash = reverse_bits((uint32_t)position);
        struct stripe *stripe = index_lock(index, hash);
        next = first_in_chain(*bucket_for(index, hash), after);
        if (next)
            item_pin(next);
        size_t stretch = HASH_RANGE >> bits_for(index, hash);
        position += stretch - position % stretch;
        index_unlock(stripe);
    }
    return next;
}

void index_for_each(struct index *index, void (*visit)(const slab_item_t *item, void *context),
                    void *context)
{
    for (size_t number = 0; number < index->buckets; number++) {
        struct stripe *stripe = index_lock(index, (uint32_t)number);
        for (const slab_item_t *item = *bucket_at(index, number); item; item = item->chain)
            visit(item, context);
        index_unlock(stripe);
    }
}
