#include "store/vacate.h"

#include "store/retire.h"

#include <sched.h>

enum {
    /* Chunks dealt with for each hold of the class's lock, which gets may be waiting for. */
    BATCH_SIZE = 128,
    /* Slabs searched for one without pins. The next search begins where this one gave up. */
    SLAB_SEARCH_LIMIT = 64,
    /* Turns given to readers who pinned an item after its slab was chosen. */
    YIELD_LIMIT = 32,
};

struct vacating {
    slab_store_t *store;
    struct lru *lru;
    char *slab;
    size_t items;       /* in the slab, by the last survey */
    slab_item_t *homes; /* chunks in other slabs, linked through `chain` */
};

/* ---- Chunks that are not items ---- */

static void stack_push(slab_item_t **stack, slab_item_t *chunk)
{
    chunk->chain = *stack;
    *stack = chunk;
}

static slab_item_t *stack_pop(slab_item_t **stack)
{
    slab_item_t *chunk = *stack;
    if (chunk)
        *stack = chunk->chain;
    return chunk;
}

static void stack_free(slab_store_t *store, slab_item_t **stack)
{
    for (slab_item_t *chunk; (chunk = stack_pop(stack));)
        store_free_chunk(store, chunk);
}

/* ---- The items in a slab ---- */

/* Visits them with the class locked, for as long as `visit` returns true. Returns whether it did.
 */
static bool visit_items(struct vacating *vacating,
                        bool (*visit)(struct vacating *vacating, slab_item_t *item))
{
    void *batch[BATCH_SIZE];
    bool goes_on = true;
    for (char *from = vacating->slab; from && goes_on;) {
        pthread_mutex_lock(&vacating->lru->lock);
        size_t count = slab_pool_list_chunks(vacating->store->pool, from, batch, BATCH_SIZE);
        for (size_t i = 0; i < count && goes_on; i++)
            goes_on = visit(vacating, batch[i]);
        pthread_mutex_unlock(&vacating->lru->lock);
        from = count == BATCH_SIZE ? (char *)batch[count - 1] + 1 : NULL;
    }
    return goes_on;
}

static bool is_unpinned(struct vacating *vacating, slab_item_t *item)
{
    (void)vacating;
    return !item_is_pinned(item);
}

static bool count_item(struct vacating *vacating, slab_item_t *item)
{
    vacating->items += lru_queue_of(item) != QUEUE_LOOSE;
    return true;
}

static bool choose_slab(struct vacating *vacating, size_t slabs)
{
    struct lru *lru = vacating->lru;
    for (size_t tried = 0; tried < slabs && tried < SLAB_SEARCH_LIMIT; tried++) {
        size_t position = lru->next_slab++ % slabs;
        vacating->slab = slab_pool_slab_at(vacating->store->pool, lru->index, position);
        if (vacating->slab && visit_items(vacating, is_unpinned)) {
            lru->next_slab = 0;
            return true;
        }
    }
    return false;
}

/* ---- Emptying it ---- */

/* Frees chunks until the class would fit in one slab fewer. Returns whether it does. */
static bool shed_items(slab_store_t *store, struct lru *lru, size_t slabs, uint64_t now)
{
    size_t most = (slabs - 1) * lru->chunks_per_slab;
    for (;;) {
        pthread_mutex_lock(&lru->lock);
        bool should_evict = store->may_evict && lru_chunks_in_use(lru) > most;
        slab_item_t *chunk = should_evict ? retire_oldest(store, lru, now) : NULL;
        store_free_chunk(store, chunk);
        bool fits = lru_chunks_in_use(lru) <= most;
        pthread_mutex_unlock(&lru->lock);
        if (!chunk)
            return fits;
    }
}

/* Gets a chunk outside the slab for each item in it. The pool may offer the slab's own first. */
static void gather_homes(struct vacating *vacating)
{
    slab_store_t *store = vacating->store;
    slab_item_t *unwanted = NULL;
    visit_items(vacating, count_item);
    for (size_t homes = 0; homes < vacating->items;) {
        slab_item_t *chunk = slab_pool_alloc(store->pool, vacating->lru->chunk_size);
        if (!chunk)
            break;
        bool is_outside = (uintptr_t)chunk - (uintptr_t)vacating->slab >= store->slab_size;
        stack_push(is_outside ? &vacating->homes : &unwanted, chunk);
        homes += is_outside;
    }
    stack_free(store, &unwanted);
}

static void copy_item(slab_item_t *copy, const slab_item_t *item)
{
    copy->hash = item->hash;
    copy->tag = item->tag;
    WRITE_RELAXED(copy->mark, READ_RELAXED(item->mark));
    WRITE_RELAXED(copy->holds, HELD_BY_STORE);
    WRITE_RELAXED(copy->used_at, READ_RELAXED(item->used_at));
    WRITE_RELAXED(copy->expires_ms, READ_RELAXED(item->expires_ms));
    item_lay_out(copy, item_key(item), item->value_size);
    memcpy(item_value(copy), item_value(item), item->value_size);
}

/* If the item has been pinned meanwhile, its readers keep the original. */
static bool rehouse(struct vacating *vacating, slab_item_t *item)
{
    slab_store_t *store = vacating->store;
    struct stripe *stripe = index_lock(&store->index, item->hash);
    slab_item_t **link = index_find_item(&store->index, item);
    slab_item_t *copy = link ? stack_pop(&vacating->homes) : NULL;
    if (copy) {
        copy_item(copy, item);
        lru_admit_beside(vacating->lru, copy, item);
        index_put(&store->index, link, copy);
    }
    index_unlock(stripe);
    if (copy)
        store_free_chunk(store, retire_item(store, vacating->lru, item, CAUSE_SUPERSEDED));
    return copy || !link;
}

static bool await_last_release(const struct vacating *vacating)
{
    void *straggler;
    for (int yields = 0; yields < YIELD_LIMIT; yields++) {
        if (!slab_pool_list_chunks(vacating->store->pool, vacating->slab, &straggler, 1))
            return true;
        sched_yield();
    }
    return false;
}

static bool empty_chosen_slab(struct vacating *vacating)
{
    gather_homes(vacating);
    bool is_done = visit_items(vacating, rehouse);
    stack_free(vacating->store, &vacating->homes);
    return is_done && await_last_release(vacating);
}

/* Writes use up a class's spare chunks before they take any other, so each is alone in its slab. */
static bool vacate_unused_slab(slab_store_t *store, struct lru *donor)
{
    pthread_mutex_lock(&donor->lock);
    slab_item_t *spare = retire_spare(donor);
    store_free_chunk(store, spare);
    pthread_mutex_unlock(&donor->lock);
    return spare != NULL;
}

static bool vacate_used_slab(slab_store_t *store, struct lru *donor, uint64_t now)
{
    struct vacating vacating = {.store = store, .lru = donor};
    size_t slabs = store_slabs_of(store, donor);
    if (!choose_slab(&vacating, slabs) || !shed_items(store, donor, slabs, now))
        return false;
    /* Items that were written together often go together, and leave a slab empty by themselves. */
    return store_slabs_of(store, donor) < slabs || empty_chosen_slab(&vacating);
}

bool vacate_slab(slab_store_t *store, struct lru *donor, uint64_t now)
{
    if (!vacate_unused_slab(store, donor) && !vacate_used_slab(store, donor, now))
        return false;
    pthread_mutex_lock(&donor->lock);
    donor->stats.slabs_moved_out++;
    pthread_mutex_unlock(&donor->lock);
    return true;
}

slab_item_t *vacate_claim_slab(slab_store_t *store, struct lru *lru)
{
    slab_item_t *unwanted = NULL;
    slab_item_t *chunk;
    for (;;) {
        size_t slabs = store_slabs_of(store, lru);
        chunk = slab_pool_alloc(store->pool, lru->chunk_size);
        if (!chunk || store_slabs_of(store, lru) > slabs)
            break;
        stack_push(&unwanted, chunk);
    }
    stack_free(store, &unwanted);
    return chunk;
}
