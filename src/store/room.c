#include "store/room.h"

#include "store/balance.h"
#include "store/retire.h"
#include "store/vacate.h"

#include <sched.h>

enum {
    /* A class that evicts looks for room in the others this often in each slab's worth of
       evictions. */
    REVIEWS_PER_SLAB = 4,
    /* A write that finds everything pinned gives other threads this many turns to release. */
    ROUND_LIMIT = 8,
};

struct request {
    slab_store_t *store;
    struct lru *lru;
    uint64_t now;
};

static void lock_all_gates(slab_store_t *store)
{
    for (size_t i = 0; i < GATE_COUNT; i++)
        pthread_mutex_lock(&store->gates[i].lock);
}

static void unlock_all_gates(slab_store_t *store)
{
    for (size_t i = 0; i < GATE_COUNT; i++)
        pthread_mutex_unlock(&store->gates[i].lock);
}

/* ---- Sources of chunks. These need the class's gate. ---- */

/* Spares a class that is evicting the pool's lock, which all classes share. */
static slab_item_t *take_from_pool(const struct request *request)
{
    struct lru *lru = request->lru;
    uint64_t frees = request->store->frees;
    if (lru->patience && frees == lru->frees_at_refusal)
        return NULL;
    slab_item_t *chunk = slab_pool_alloc(request->store->pool, lru->chunk_size);
    if (!chunk)
        lru->frees_at_refusal = frees;
    return chunk;
}

static slab_item_t *take_unused(const struct request *request)
{
    struct lru *lru = request->lru;
    pthread_mutex_lock(&lru->lock);
    slab_item_t *chunk = retire_dead(request->store, lru, request->now);
    if (!chunk)
        chunk = retire_spare(lru);
    pthread_mutex_unlock(&lru->lock);
    return chunk ? chunk : take_from_pool(request);
}

static slab_item_t *take_by_evicting(const struct request *request)
{
    if (!request->store->may_evict)
        return NULL;
    pthread_mutex_lock(&request->lru->lock);
    slab_item_t *chunk = retire_oldest(request->store, request->lru, request->now);
    pthread_mutex_unlock(&request->lru->lock);
    return chunk;
}

static slab_item_t *take_from_own_class(const struct request *request)
{
    slab_item_t *chunk = take_unused(request);
    if (chunk || !request->lru->patience)
        return chunk;
    request->lru->patience--;
    return take_by_evicting(request);
}

/* ---- These need every gate, so that no other class takes the slab that comes free. ---- */

static void count_slab_in(struct lru *lru)
{
    pthread_mutex_lock(&lru->lock);
    lru->stats.slabs_moved_in++;
    pthread_mutex_unlock(&lru->lock);
}

static slab_item_t *take_from_vacated_slab(const struct request *request)
{
    slab_item_t *chunk = slab_pool_alloc(request->store->pool, request->lru->chunk_size);
    if (chunk)
        count_slab_in(request->lru);
    return chunk;
}

static slab_item_t *take_after_review(const struct request *request)
{
    slab_store_t *store = request->store;
    struct lru *lru = request->lru;
    lru->patience = 0;
    slab_item_t *chunk = take_unused(request);
    if (!chunk && store->may_rebalance && balance_take_from_colder(store, lru, request->now))
        chunk = take_from_vacated_slab(request);
    if (!chunk && (chunk = take_by_evicting(request)))
        lru->patience = lru->chunks_per_slab / REVIEWS_PER_SLAB;
    return chunk;
}

/* For a class without a slab. If the chunk is the host's, the request becomes the host's too. */
static slab_item_t *take_slab_or_lodge(struct request *request, struct lru *host)
{
    if (balance_take_for_guests(request->store, request->lru, host, request->now))
        return take_from_vacated_slab(request);
    slab_item_t *chunk = take_after_review(&(struct request){request->store, host, request->now});
    if (chunk) {
        request->lru->patience = host->chunks_per_slab / REVIEWS_PER_SLAB;
        request->lru = host;
    }
    return chunk;
}

/* Leaves the chunk's class in the request. */
static slab_item_t *take_from_any_class(struct request *request)
{
    slab_store_t *store = request->store;
    balance_sweep(store, request->now);
    slab_item_t *chunk = take_after_review(request);
    struct lru *host = chunk ? NULL : balance_host_of(store, request->lru);
    if (host)
        chunk = take_slab_or_lodge(request, host);
    if (!chunk && balance_take_from_any(store, request->lru, request->now))
        chunk = take_from_vacated_slab(request);
    return chunk;
}

/* ---- Drafts ---- */

static void raise_to(_Atomic uint64_t *word, uint64_t value)
{
    uint64_t seen = *word;
    while (seen < value && !atomic_compare_exchange_weak(word, &seen, value))
        ;
}

/* Before the gate is unlocked, since from then on a move may look at the chunk. */
static slab_item_t *make_draft(const struct request *request, slab_item_t *chunk, struct key key,
                               size_t value_size)
{
    if (!chunk)
        return NULL;
    slab_store_t *store = request->store;
    chunk->hash = key.hash;
    chunk->tag = 0;
    item_mark(chunk, 0, request->lru->index);
    WRITE_RELAXED(chunk->holds, HELD_BY_PIN);
    WRITE_RELAXED(chunk->used_at, tick_of(request->now));
    WRITE_RELAXED(chunk->expires_ms, NEVER);
    item_lay_out(chunk, key, value_size);
    raise_to(&store->epoch,
             (store->allocated_bytes += request->lru->chunk_size) / store->epoch_bytes);

    pthread_mutex_lock(&request->lru->lock);
    lru_push(request->lru, chunk, QUEUE_LOOSE, store_epoch(store));
    pthread_mutex_unlock(&request->lru->lock);
    return chunk;
}

/* With one gate. `is_patient` tells whether the class's next review is still to come. */
static slab_item_t *draft_in_class(const struct request *request, struct key key, size_t value_size,
                                   bool *is_patient)
{
    pthread_mutex_t *gate = &request->store->gates[request->lru->index % GATE_COUNT].lock;
    pthread_mutex_lock(gate);
    *is_patient = request->lru->patience != 0;
    slab_item_t *draft = make_draft(request, take_from_own_class(request), key, value_size);
    pthread_mutex_unlock(gate);
    return draft;
}

slab_item_t *room_for_draft(slab_store_t *store, struct lru *lru, struct key key, size_t value_size,
                            uint64_t now)
{
    struct request request = {store, lru, now};
    bool is_patient;
    slab_item_t *draft = draft_in_class(&request, key, value_size, &is_patient);
    struct lru *host = !draft && is_patient ? balance_host_of(store, lru) : NULL;
    if (host)
        draft = draft_in_class(&(struct request){store, host, now}, key, value_size, &is_patient);

    for (int round = 0; !draft && round < (store->may_evict ? ROUND_LIMIT : 1); round++) {
        if (round)
            sched_yield();
        lock_all_gates(store);
        slab_item_t *chunk = take_from_any_class(&request);
        draft = make_draft(&request, chunk, key, value_size);
        unlock_all_gates(store);
    }
    if (!draft) {
        pthread_mutex_lock(&lru->lock);
        lru->stats.out_of_memory++;
        pthread_mutex_unlock(&lru->lock);
    }
    return draft;
}

/* ---- Whole slabs ---- */

static void *take_slab_for_index(void *context)
{
    const struct request *request = context;
    slab_store_t *store = request->store;
    lock_all_gates(store);
    balance_sweep(store, request->now);
    void *slab = slab_pool_take_slab(store->pool);
    if (!slab && balance_take_from_any(store, NULL, request->now))
        slab = slab_pool_take_slab(store->pool);
    unlock_all_gates(store);
    return slab;
}

void room_for_index(slab_store_t *store, uint64_t now)
{
    index_grow(&store->index, take_slab_for_index, &(struct request){store, NULL, now});
}

/* An empty slab belongs to no class, so `lru` keeps one chunk of it until its next write. */
static bool give_vacated_slab(slab_store_t *store, struct lru *lru)
{
    slab_item_t *spare = vacate_claim_slab(store, lru);
    if (!spare)
        return false;
    WRITE_RELAXED(spare->holds, 0);
    pthread_mutex_lock(&lru->lock);
    lru_push(lru, spare, QUEUE_SPARE, store_epoch(store));
    pthread_mutex_unlock(&lru->lock);
    count_slab_in(lru);
    return true;
}

int slab_store_move_slab(slab_store_t *store, int from, int to)
{
    int classes = (int)store->class_count;
    if (from < SLAB_COLDEST_CLASS || from >= classes || to < 0 || to >= classes || from == to ||
        store->classes[to].chunk_size < sizeof(slab_item_t))
        return status_of(EINVAL);
    struct lru *lru = &store->classes[to];
    uint64_t now = store_now(store);
    lock_all_gates(store);
    bool is_vacated = from == SLAB_COLDEST_CLASS ? balance_take_from_any(store, lru, now)
                                                 : vacate_slab(store, &store->classes[from], now);
    int error = !is_vacated ? EBUSY : give_vacated_slab(store, lru) ? 0 : ENOMEM;
    unlock_all_gates(store);
    return status_of(error);
}
