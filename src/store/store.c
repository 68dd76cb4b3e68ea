/* A store's beginning and end. */
#include "store/store.h"

#include <time.h>

#define KNOWN_FLAGS (SLAB_NO_EVICT | SLAB_NO_REBALANCE)

enum {
    DEFAULT_MIN_SIZE = SLAB_ITEM_HEADER_SIZE + 16,
    /* Epochs in the time that it takes to write the store over. A hot item takes its class's lock
     * once in each, and items used in the same one are equally old. */
    EPOCHS_PER_TURNOVER = 64,
};

static uint64_t monotonic_ms(void *context)
{
    (void)context;
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static slab_pool_t *create_pool(const char *name, slab_pool_options_t options)
{
    if (options.max_size && options.max_size < SLAB_ITEM_HEADER_SIZE)
        return null_with(EINVAL);
    if (!options.min_size) {
        bool is_tiny = options.max_size && options.max_size < DEFAULT_MIN_SIZE;
        options.min_size = is_tiny ? options.max_size : DEFAULT_MIN_SIZE;
    }
    /* A chunk in some thread's cache would keep its slab from moving. */
    options.flags |= SLAB_NO_THREAD_CACHE;
    return slab_pool_create(name, &options);
}

static void *alloc_lines(size_t size)
{
    void *block = slab_aligned_alloc(LINE_SIZE, size);
    return block ? memset(block, 0, size) : NULL;
}

static bool set_up_classes(slab_store_t *store)
{
    store->class_count = slab_pool_class_count(store->pool);
    store->classes = alloc_lines(store->class_count * sizeof *store->classes);
    for (size_t i = 0; store->classes && i < store->class_count; i++) {
        slab_class_stats_t stats;
        slab_pool_class_stats(store->pool, i, &stats);
        struct lru *lru = &store->classes[i];
        lru->index = i;
        lru->chunk_size = stats.chunk_size;
        lru->chunks_per_slab = stats.chunks_per_slab;
        lru->min_size = i ? store->classes[i - 1].chunk_size + 1 : 1;
        lru->row_width = (lru->chunk_size - lru->min_size) / ROWS_PER_CLASS + 1;
        mutex_init(&lru->lock);
    }
    return store->classes != NULL;
}

static bool set_up(slab_store_t *store, const slab_store_options_t *options)
{
    size_t limit = options->pool.limit_bytes;
    store->slab_size = slab_pool_slab_size(store->pool);
    store->now_ms = options->now_ms ? options->now_ms : monotonic_ms;
    store->context = options->context;
    store->epoch_bytes = limit ? limit / EPOCHS_PER_TURNOVER : store->slab_size;
    store->may_evict = !(options->flags & SLAB_NO_EVICT);
    store->may_rebalance = store->may_evict && !(options->flags & SLAB_NO_REBALANCE);
    for (size_t i = 0; i < GATE_COUNT; i++)
        mutex_init(&store->gates[i].lock);
    mutex_init(&store->flush_lock);

    /* The pool may round its slabs up a little, and still allow one. */
    size_t slab_limit = ((limit ? limit : SIZE_MAX) - 1) / store->slab_size + 1;
    return set_up_classes(store) && index_init(&store->index, store->slab_size, slab_limit,
                                               options->pool.flags & SLAB_PREALLOCATE);
}

slab_store_t *slab_store_create(const char *name, const slab_store_options_t *options)
{
    static const slab_store_options_t default_options;
    options = options ? options : &default_options;
    if ((options->flags & ~KNOWN_FLAGS) || !is_unset(options->reserved, sizeof options->reserved))
        return null_with(EINVAL);
    slab_pool_t *pool = create_pool(name, options->pool);
    if (!pool)
        return NULL;
    slab_store_t *store = alloc_lines(sizeof *store);
    if (!store) {
        slab_pool_destroy(pool);
        return null_with(ENOMEM);
    }
    store->pool = pool;
    if (!set_up(store, options)) {
        slab_store_destroy(store);
        return null_with(ENOMEM);
    }
    return store;
}

void slab_store_destroy(slab_store_t *store)
{
    if (!store)
        return;
    index_dispose(&store->index);
    slab_pool_destroy(store->pool);
    slab_free(store->classes);
    slab_free(store);
}

size_t slab_store_class_count(const slab_store_t *store)
{
    return store->class_count;
}

int slab_store_class_of(const slab_store_t *store, size_t key_size, size_t value_size)
{
    if (key_size > SLAB_KEY_SIZE_MAX || value_size > INT32_MAX)
        return status_of(E2BIG);
    return slab_pool_class_of(store->pool, sizeof(slab_item_t) + key_size + value_size);
}
