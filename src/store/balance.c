#include "store/balance.h"

#include "store/retire.h"
#include "store/vacate.h"

#include <float.h>

/* A donor must be this much colder, lest chance send slabs back and forth. */
#define HYSTERESIS 1.125

/* The coldness of a class that can give a slab and lose no item. */
#define HAS_SLAB_TO_SPARE DBL_MAX

/* A slab of its own begins to pay when a class would waste this share of one as a guest. */
#define WASTE_WORTH_A_SLAB 0.5

/* A class may lose its last slab when it would need less than this share of one as a guest. It is
 * well below the share that earns a slab, so that the one move does not lead to the other. */
#define NEED_WORTH_A_SLAB 0.25

static bool has_slab(struct lru *lru)
{
    pthread_mutex_lock(&lru->lock);
    size_t used = lru_chunks_in_use(lru);
    pthread_mutex_unlock(&lru->lock);
    return used != 0;
}

static struct lru *nearest_host(slab_store_t *store, const struct lru *lru)
{
    for (size_t i = lru->index + 1; store->may_rebalance && i < store->class_count; i++)
        if (has_slab(&store->classes[i]))
            return &store->classes[i];
    return NULL;
}

struct lru *balance_host_of(slab_store_t *store, struct lru *lru)
{
    return has_slab(lru) ? NULL : nearest_host(store, lru);
}

static bool free_one_dead(slab_store_t *store, struct lru *lru, uint64_t now)
{
    pthread_mutex_lock(&lru->lock);
    slab_item_t *chunk = retire_dead(store, lru, now);
    store_free_chunk(store, chunk);
    pthread_mutex_unlock(&lru->lock);
    return chunk != NULL;
}

void balance_sweep(slab_store_t *store, uint64_t now)
{
    for (size_t i = 0; i < store->class_count; i++) {
        struct lru *lru = &store->classes[i];
        for (size_t freed = 0; free_one_dead(store, lru, now);)
            if (++freed == lru->chunks_per_slab)
                return;
    }
}

/* Ages go with the number of slabs. Both classes are judged half-way through the move, so that no
 * move makes its own reverse look worthwhile. */
static double halfway(uint64_t age, size_t slabs, double change)
{
    return (double)(age + 1) * (1 + change / 2 / (double)slabs);
}

/* The age that a class's items would reach as guests, in the room that is worth a slab. */
static double coldness_as_guest(slab_store_t *store, const struct lru *lru, size_t items,
                                uint64_t age)
{
    const struct lru *host = nearest_host(store, lru);
    if (!host)
        return 0;
    size_t bytes = items * host->chunk_size + lru->guest_bytes;
    return (double)age * NEED_WORTH_A_SLAB * (double)store->slab_size / (double)bytes;
}

/* 0 if it cannot give a slab. */
static double coldness_as_donor(slab_store_t *store, struct lru *lru)
{
    pthread_mutex_lock(&lru->lock);
    size_t used = lru_chunks_in_use(lru);
    size_t slabs = used ? store_slabs_of(store, lru) : 0;
    uint64_t epoch = store_epoch(store);
    uint64_t age = lru_coldness(lru, epoch);
    uint64_t age_of_newest = epoch - lru->last_epoch;
    size_t needed = used - lru->queues[QUEUE_SPARE].length;
    pthread_mutex_unlock(&lru->lock);
    if (!slabs)
        return 0;
    if ((store->may_evict ? used : needed) <= (slabs - 1) * lru->chunks_per_slab)
        return HAS_SLAB_TO_SPARE;
    if (!store->may_evict)
        return 0;
    if (slabs > 1)
        return halfway(age, slabs, -1);
    /* With its last slab a class loses its newest item too, so it must be idle or need little. */
    double as_idle = halfway(age_of_newest, slabs, -1);
    double as_guest = coldness_as_guest(store, lru, used, age);
    return as_idle > as_guest ? as_idle : as_guest;
}

static bool take_from_coldest(slab_store_t *store, const struct lru *needy, double bar,
                              uint64_t now)
{
    double coldness[CLASS_LIMIT] = {0};
    for (size_t i = 0; i < store->class_count; i++)
        if (&store->classes[i] != needy)
            coldness[i] = coldness_as_donor(store, &store->classes[i]);
    for (;;) {
        size_t coldest = 0;
        for (size_t i = 1; i < store->class_count; i++)
            if (coldness[i] > coldness[coldest])
                coldest = i;
        if (coldness[coldest] <= bar)
            return false;
        if (vacate_slab(store, &store->classes[coldest], now))
            return true;
        coldness[coldest] = 0;
    }
}

bool balance_take_from_colder(slab_store_t *store, struct lru *needy, uint64_t now)
{
    pthread_mutex_lock(&needy->lock);
    uint64_t age = lru_coldness(needy, store_epoch(store));
    size_t slabs = store_slabs_of(store, needy);
    pthread_mutex_unlock(&needy->lock);
    return slabs && take_from_coldest(store, needy, halfway(age, slabs, 1) * HYSTERESIS, now);
}

bool balance_take_for_guests(slab_store_t *store, const struct lru *needy, struct lru *host,
                             uint64_t now)
{
    size_t bytes = needy->guest_bytes + host->chunk_size;
    double waste = (double)bytes * (1 - (double)needy->chunk_size / (double)host->chunk_size);
    /* Guests that fill a slab cost one already. */
    if (bytes >= host->chunks_per_slab * host->chunk_size)
        return balance_take_from_any(store, needy, now);
    return waste >= WASTE_WORTH_A_SLAB * (double)store->slab_size &&
           balance_take_from_colder(store, host, now);
}

bool balance_take_from_any(slab_store_t *store, const struct lru *needy, uint64_t now)
{
    return take_from_coldest(store, needy, 0, now);
}
