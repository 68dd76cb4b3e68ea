#include "store/evict.h"

#include "store/shard.h"

#include <stdlib.h>

enum {
    SMALL_SHARE_DIVISOR = 10,
    /* A scan that asks for each key twice earns no place in the main queue... */
    USES_FOR_MAIN = 2,
    /* ...but one use will do while the store is half empty, or the small queue has this share. */
    ROOMY_SHARE_DIVISOR = 4,
    /* A shard's main_credit is a vote among about this many of its latest gets. */
    CREDIT_LIMIT = 64,
    /* A ghost lasts a little under a turnover. A key that comes back later would not have lasted in
     * the main queue either, as the keys of a large scan that is repeated would not. */
    GHOST_DATES_PER_TURNOVER = 8,
    GHOST_LIFE = 7,
    /* Ripe is this share of the oldest age. A wider margin moves fewer slabs to and fro. */
    RIPE_PERCENT = 75,
    /* A round of the main queue takes at most this many turnovers, lest what nobody wants any more
     * stay for ever beside a stream of new keys; or in an idle class, the second number. */
    STALE_TURNOVERS = 32,
    IDLE_TURNOVERS = 2,
    /* Further rounds given in one write, after which uses save no item: some tens of microseconds.
     */
    REPRIEVE_LIMIT = 1024,
    /* Another thread may have begun this many epochs since the caller read the clock. */
    EPOCHS_AHEAD = 1024,
};

/* Ages wrap after at least 128 turnovers. An item that lasts so long merely looks young again. */
static size_t age_at(uint16_t epoch, uint32_t since)
{
    uint16_t age = (uint16_t)(epoch - since);
    return age > UINT16_MAX - EPOCHS_AHEAD ? 0 : age;
}

/* ---- Uses ---- */

void evict_note_activity(const slab_store_t *store, struct size_class *class)
{
    uint32_t epoch = store_epoch(store);
    UPDATE_RELAXED(class->active_at, epoch);
}

bool evict_is_idle(const slab_store_t *store, const struct size_class *class)
{
    return age_at(store_epoch(store), READ_RELAXED(class->active_at)) >=
           IDLE_TURNOVERS * store->turnover;
}

static size_t ghost_date(const slab_store_t *store)
{
    return store_epoch(store) * (size_t)GHOST_DATES_PER_TURNOVER / store->turnover;
}

static bool was_evicted(const slab_store_t *store, const struct shard *shard, uint32_t hash)
{
    return index_age_of_ghost(&shard->index, hash, ghost_date(store)) < GHOST_LIFE;
}

static void add_to_credit(struct shard *shard, int change)
{
    int credit = READ_RELAXED(shard->main_credit) + change;
    if (abs(credit) <= CREDIT_LIMIT)
        WRITE_RELAXED(shard->main_credit, credit);
}

void evict_note_miss(const slab_store_t *store, struct shard *shard, uint32_t hash)
{
    if (was_evicted(store, shard, hash))
        add_to_credit(shard, -1);
}

void evict_note_new(slab_store_t *store, struct shard *shard, struct item *item)
{
    bool is_back = was_evicted(store, shard, READ_RELAXED(item->hash));
    item->standing = (struct item_standing){.place = is_back ? QUEUE_MAIN : QUEUE_SMALL};
    size_t bytes = shard->unclocked_bytes + item_size(item);
    bool is_due = (bytes * store->shard_count) >> store->epoch_shift || bytes > UINT32_MAX;
    shard->unclocked_bytes = is_due ? 0 : (uint32_t)bytes;
    if (is_due)
        store->written_bytes += bytes;
}

static bool is_main_roomy(const slab_store_t *store, const struct shard *shard)
{
    size_t bytes = READ_RELAXED(shard->load.bytes);
    return bytes * store->shard_count < store->capacity / 2 ||
           READ_RELAXED(shard->load.small_bytes) * ROOMY_SHARE_DIVISOR > bytes;
}

void evict_note_use(slab_store_t *store, struct shard *shard, struct item *item, uint64_t now)
{
    if (!item_is_pinned(item))
        item->used_at = tick_of(now);
    if (item->standing.place == QUEUE_MAIN)
        add_to_credit(shard, 1);
    if (item->standing.uses < MOST_USES)
        item->standing.uses++;
    if (item->standing.place == QUEUE_SMALL &&
        (item->standing.uses >= USES_FOR_MAIN || is_main_roomy(store, shard))) {
        item->standing.uses = 0;
        shard_requeue(store, shard, item, QUEUE_MAIN);
    }
}

/* ---- Surveys ---- */

/* 1 + the age of a queue's oldest item, or 0 if it has none. */
static size_t queue_rank(const struct size_class *class, enum item_place queue, size_t shard,
                         uint16_t epoch)
{
    uint32_t front = READ_RELAXED(class->fronts[queue][shard]);
    return front ? 1 + age_at(epoch, front - 1) : 0;
}

/* The highest rank among the shards, and whose it is. */
static size_t top_rank(const slab_store_t *store, const struct size_class *class,
                       enum item_place queue, size_t *shard)
{
    uint16_t epoch = store_epoch(store);
    size_t top = 0;
    for (size_t i = 0; i < store->shard_count; i++) {
        size_t rank = queue_rank(class, queue, i, epoch);
        if (rank > top) {
            top = rank;
            *shard = i;
        }
    }
    return top;
}

static bool is_small_due(const slab_store_t *store, const struct size_class *only)
{
    size_t bytes = 0;
    size_t small_bytes = 0;
    for (size_t i = 0; i < store->shard_count; i++) {
        const struct shard *shard = &store->shards[i];
        const struct load *load = only ? &shard->lanes[only->index].load : &shard->load;
        bytes += READ_RELAXED(load->bytes);
        small_bytes += READ_RELAXED(load->small_bytes);
    }
    return small_bytes * SMALL_SHARE_DIVISOR >= bytes;
}

static bool is_main_earning(const slab_store_t *store)
{
    int credit = 0;
    for (size_t i = 0; i < store->shard_count; i++)
        credit += READ_RELAXED(store->shards[i].main_credit);
    return credit >= 0;
}

/* An idle class's items count as older than they are. */
static struct survey survey_queue(slab_store_t *store, enum item_place queue,
                                  const struct size_class *only, const bool *is_exempt)
{
    struct survey survey = {.verdict.queue = queue};
    size_t greatest = 0;
    for (size_t i = only ? only->index : 0; i < (only ? only->index + 1 : store->class_count);
         i++) {
        struct size_class *class = &store->classes[i];
        size_t shard;
        bool may_give = READ_RELAXED(class->slabs) && (only || !is_exempt[i]);
        size_t rank = may_give ? top_rank(store, class, queue, &shard) : 0;
        if (!rank)
            continue;
        size_t age = rank - 1;
        age *= evict_is_idle(store, class) ? STALE_TURNOVERS / IDLE_TURNOVERS : 1;
        if (!survey.coldest || age > greatest) {
            greatest = age;
            survey.coldest = class;
            survey.coldest_ripe_age = (rank - 1) * RIPE_PERCENT / 100;
        }
    }
    survey.verdict.ripe_age = greatest * RIPE_PERCENT / 100;
    return survey;
}

struct survey evict_survey(slab_store_t *store, struct size_class *only, const bool *is_exempt)
{
    struct survey of_main = survey_queue(store, QUEUE_MAIN, only, is_exempt);
    size_t stale_age = STALE_TURNOVERS * store->turnover * RIPE_PERCENT / 100;
    if (of_main.coldest && (of_main.verdict.ripe_age >= stale_age || !is_small_due(store, only)))
        return of_main;
    struct survey of_small = survey_queue(store, QUEUE_SMALL, only, is_exempt);
    bool is_main_older = of_main.verdict.ripe_age > of_small.verdict.ripe_age;
    return !of_small.coldest || (is_main_older && !is_main_earning(store)) ? of_main : of_small;
}

/* A verdict's word is | ripe age (32 bits) | 1 + the queue (16) | the epoch (16) |. */
static _Atomic uint64_t *word_for(slab_store_t *store, struct size_class *class)
{
    return store->may_rebalance ? &store->verdict : &class->verdict;
}

void evict_remember(slab_store_t *store, struct size_class *class, struct verdict verdict)
{
    uint64_t word = verdict.ripe_age << 32 | (verdict.queue + 1U) << 16 | store_epoch(store);
    UPDATE_RELAXED(*word_for(store, class), word);
}

bool evict_recall(slab_store_t *store, struct size_class *class, struct verdict *verdict)
{
    uint64_t word = READ_RELAXED(*word_for(store, class));
    *verdict = (struct verdict){(enum item_place)((uint16_t)(word >> 16) - 1), word >> 32};
    return word && (uint16_t)word == store_epoch(store);
}

/* ---- Evicting ---- */

/* Returns whether the item's chunk is the caller's. In any case the item leaves the front. */
static bool evict_or_spare(slab_store_t *store, struct shard *shard, struct item *item,
                           struct eviction *eviction)
{
    if (store_is_dead(store, item, eviction->now))
        return shard_remove(store, shard, item, CAUSE_EXPIRED);
    if (item_is_pinned(item)) {
        shard_park(store, shard, item);
        return false;
    }
    if (item->standing.place == QUEUE_SMALL) {
        index_add_ghost(&shard->index, READ_RELAXED(item->hash), ghost_date(store));
    } else if (item->standing.uses && eviction->reprieves < REPRIEVE_LIMIT) {
        eviction->reprieves++;
        item->standing.uses--;
        shard_requeue(store, shard, item, QUEUE_MAIN);
        return false;
    }
    return shard_remove(store, shard, item, CAUSE_EVICTED);
}

struct item *evict_ripe(slab_store_t *store, struct size_class *class, struct verdict verdict,
                        struct eviction *eviction)
{
    for (;;) {
        size_t number = eviction->shard;
        if (queue_rank(class, verdict.queue, number, store_epoch(store)) <= verdict.ripe_age &&
            top_rank(store, class, verdict.queue, &number) <= verdict.ripe_age)
            return NULL;
        struct shard *shard = shard_lock(&store->shards[number]);
        struct item *item = shard->lanes[class->index].queues[verdict.queue].oldest;
        bool is_ours = item && age_at(store_epoch(store), item->joined) >= verdict.ripe_age &&
                       evict_or_spare(store, shard, item, eviction);
        shard_unlock(store, shard);
        if (is_ours)
            return item;
    }
}
