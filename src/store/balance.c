#include "store/balance.h"

#include "store/retire.h"
#include "store/vacate.h"

#include <float.h>

/* A donor must be this much colder, lest chance send slabs back and forth. */
#define HYSTERESIS 1.125

/* The coldness of a class that can give a slab and lose no item. */
#define HAS_SLAB_TO_SPARE DBL_MAX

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

/* 0 if it cannot give a slab. */
static double coldness_as_donor(slab_store_t *store, struct lru *lru)
{
    pthread_mutex_lock(&lru->lock);
    size_t used = lru_chunks_in_use(lru);
    size_t slabs = used ? store_slabs_of(store, lru) : 0;
    uint64_t epoch = store_epoch(store);
    /* With its last slab a class loses its newest item too. */
    uint64_t age = slabs == 1 ? epoch - lru->last_epoch : lru_coldness(lru, epoch);
    size_t needed = used - lru->queues[QUEUE_SPARE].length;
    pthread_mutex_unlock(&lru->lock);
    if (!slabs)
        return 0;
    if ((store->may_evict ? used : needed) <= (slabs - 1) * lru->chunks_per_slab)
        return HAS_SLAB_TO_SPARE;
    return store->may_evict ? halfway(age, slabs, -1) : 0;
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

bool balance_take_from_any(slab_store_t *store, const struct lru *needy, uint64_t now)
{
    return take_from_coldest(store, needy, 0, now);
}
