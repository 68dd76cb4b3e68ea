#include "store/evict.h"

#include "store/shard.h"

#include <stdlib.h>

enum {
    SMALL_SHARE_DIVISOR = 10,
    /* Two, so that a scan which writes each key and reads it once stays out of the main queue. */
    USES_FOR_MAIN = 2,
    /* One use is enough while the store is half empty, or the small queue has a quarter of it. */
    ROOMY_SHARE_DIVISOR = 4,
    /* This bounds a shard's main_credit, so that only its latest gets count. */
    CREDIT_LIMIT = 64,
    /* Ghosts are dated in eighths of a turnover, and last for seven. A key that comes back later
     * than that, as those of a large repeated scan do, would not have lasted in the main queue
     * either. */
    GHOST_DATES_PER_TURNOVER = 8,
    GHOST_LIFE = 7,
    /* The cutoff is this share of the greatest age. A lower one moves fewer slabs to and fro. */
    CUTOFF_PERCENT = 75,
    /* An item at the front of the main queue is evicted once it is this many turnovers old.
     * Otherwise a stream of new keys would keep the small queue full, and the item would stay for
     * ever. The second number applies in a class that nobody uses. */
    STALE_TURNOVERS = 32,
    IDLE_TURNOVERS = 2,
    /* One write spares at most this many used items, which takes some tens of microseconds. */
    SECOND_CHANCE_LIMIT = 1024,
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
    POKE_IF_CHANGED(class->active_at, epoch);
}

bool evict_is_idle(const slab_store_t *store, const struct size_class *class)
{
    return age_at(store_epoch(store), PEEK(class->active_at)) >= IDLE_TURNOVERS * store->turnover;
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
    int credit = PEEK(shard->main_credit) + change;
    if (abs(credit) <= CREDIT_LIMIT)
        POKE(shard->main_credit, credit);
}

void evict_note_miss(const slab_store_t *store, struct shard *shard, uint32_t hash)
{
    if (was_evicted(store, shard, hash))
        add_to_credit(shard, -1);
}

void evict_note_new(slab_store_t *store, struct shard *shard, struct item *item)
{
    bool is_back = was_evicted(store, shard, PEEK(item->hash));
    item->state = (struct item_state){.place = is_back ? QUEUE_MAIN : QUEUE_SMALL};
    size_t bytes = shard->unclocked_bytes + item_size(item);
    bool is_due = (bytes * store->shard_count) >> store->epoch_shift || bytes > UINT32_MAX;
    shard->unclocked_bytes = is_due ? 0 : (uint32_t)bytes;
    if (is_due)
        store->written_bytes += bytes;
}

static bool is_main_roomy(const slab_store_t *store, const struct shard *shard)
{
    size_t bytes = PEEK(shard->load.bytes);
    return bytes * store->shard_count < store->capacity / 2 ||
           PEEK(shard->load.small_bytes) * ROOMY_SHARE_DIVISOR > bytes;
}

void evict_note_use(slab_store_t *store, struct shard *shard, struct item *item, uint64_t now)
{
    if (!item_is_pinned(item))
        item->used_at = tick_of(now);
    if (item->state.place == QUEUE_MAIN)
        add_to_credit(shard, 1);
    if (item->state.uses < MOST_USES)
        item->state.uses++;
    if (item->state.place == QUEUE_SMALL &&
        (item->state.uses >= USES_FOR_MAIN || is_main_roomy(store, shard))) {
        item->state.uses = 0;
        shard_requeue(store, shard, item, QUEUE_MAIN);
    }
}

/* ---- Choosing a class and a queue ---- */

/* 1 + the age of a queue's oldest item, or 0 if it has none. */
static size_t queue_rank(const struct size_class *class, enum item_place queue, size_t shard,
                         uint16_t epoch)
{
    uint32_t front = PEEK(class->fronts[queue][shard]);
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
        const struct load *load = only ? &shard->per_class[only->index].load : &shard->load;
        bytes += PEEK(load->bytes);
        small_bytes += PEEK(load->small_bytes);
    }
    return small_bytes * SMALL_SHARE_DIVISOR >= bytes;
}

static bool is_main_earning(const slab_store_t *store)
{
    int credit = 0;
    for (size_t i = 0; i < store->shard_count; i++)
        credit += PEEK(store->shards[i].main_credit);
    return credit >= 0;
}

/* An idle class's items count as older than they are. */
static struct victim_choice choose_in_queue(slab_store_t *store, enum item_place queue,
                                            const struct size_class *only, const bool *is_exempt)
{
    struct victim_choice choice = {.cutoff.queue = queue};
    size_t greatest = 0;
    for (size_t i = only ? only->index : 0; i < (only ? only->index + 1 : store->class_count);
         i++) {
        struct size_class *class = &store->classes[i];
        size_t shard;
        bool may_give = PEEK(class->slabs) && (only || !is_exempt[i]);
        size_t rank = may_give ? top_rank(store, class, queue, &shard) : 0;
        if (!rank)
            continue;
        size_t age = rank - 1;
        age *= evict_is_idle(store, class) ? STALE_TURNOVERS / IDLE_TURNOVERS : 1;
        if (!choice.coldest || age > greatest) {
            greatest = age;
            choice.coldest = class;
            choice.coldest_min_age = (rank - 1) * CUTOFF_PERCENT / 100;
        }
    }
    choice.cutoff.min_age = greatest * CUTOFF_PERCENT / 100;
    return choice;
}

struct victim_choice evict_choose(slab_store_t *store, struct size_class *only,
                                  const bool *is_exempt)
{
    struct victim_choice of_main = choose_in_queue(store, QUEUE_MAIN, only, is_exempt);
    size_t stale_age = STALE_TURNOVERS * store->turnover * CUTOFF_PERCENT / 100;
    if (of_main.coldest && (of_main.cutoff.min_age >= stale_age || !is_small_due(store, only)))
        return of_main;
    struct victim_choice of_small = choose_in_queue(store, QUEUE_SMALL, only, is_exempt);
    bool is_main_older = of_main.cutoff.min_age > of_small.cutoff.min_age;
    return !of_small.coldest || (is_main_older && !is_main_earning(store)) ? of_main : of_small;
}

/* A cutoff's word is | min_age (32 bits) | 1 + the queue (16) | the epoch (16) |. */
static _Atomic uint64_t *word_for(slab_store_t *store, struct size_class *class)
{
    return store->may_rebalance ? &store->cutoff : &class->cutoff;
}

void evict_remember(slab_store_t *store, struct size_class *class, struct cutoff cutoff)
{
    uint64_t word = cutoff.min_age << 32 | (cutoff.queue + 1U) << 16 | store_epoch(store);
    POKE_IF_CHANGED(*word_for(store, class), word);
}

bool evict_recall(slab_store_t *store, struct size_class *class, struct cutoff *cutoff)
{
    uint64_t word = PEEK(*word_for(store, class));
    *cutoff = (struct cutoff){(enum item_place)((uint16_t)(word >> 16) - 1), word >> 32};
    return word && (uint16_t)word == store_epoch(store);
}

/* ---- Evicting ---- */

/* Takes the item off the front of its queue: it is removed, set aside because it is pinned, or
 * given another round. Returns true if its chunk is now the caller's. */
static bool evict_or_spare(slab_store_t *store, struct shard *shard, struct item *item,
                           struct eviction *eviction)
{
    if (store_is_dead(store, item, eviction->now))
        return shard_remove(store, shard, item, CAUSE_EXPIRED);
    if (item_is_pinned(item)) {
        shard_park(store, shard, item);
        return false;
    }
    if (item->state.place == QUEUE_SMALL) {
        index_add_ghost(&shard->index, PEEK(item->hash), ghost_date(store));
    } else if (item->state.uses && eviction->second_chances < SECOND_CHANCE_LIMIT) {
        eviction->second_chances++;
        item->state.uses--;
        shard_requeue(store, shard, item, QUEUE_MAIN);
        return false;
    }
    return shard_remove(store, shard, item, CAUSE_EVICTED);
}

struct item *evict_past_cutoff(slab_store_t *store, struct size_class *class, struct cutoff cutoff,
                               struct eviction *eviction)
{
    for (;;) {
        size_t number = eviction->shard;
        if (queue_rank(class, cutoff.queue, number, store_epoch(store)) <= cutoff.min_age &&
            top_rank(store, class, cutoff.queue, &number) <= cutoff.min_age)
            return NULL;
        struct shard *shard = shard_lock(&store->shards[number]);
        struct item *item = shard->per_class[class->index].queues[cutoff.queue].oldest;
        bool is_ours = item && age_at(store_epoch(store), item->joined) >= cutoff.min_age &&
                       evict_or_spare(store, shard, item, eviction);
        shard_unlock(store, shard);
        if (is_ours)
            return item;
    }
}
