#include "pool/pool.h"

#include "pages/meta.h"
#include "pages/pages.h"
#include "slab/hollow.h"

#include <errno.h>

#define SMALLEST_SLAB_SIZE (1 * MIB)
#define KNOWN_FLAGS (SLAB_SINGLE_THREAD | SLAB_PREALLOCATE | SLAB_NO_THREAD_CACHE)

static slab_pool_t *as_pool(struct depot *depot)
{
    return CONTAINER_OF(depot, slab_pool_t, depot);
}

/* ---- What the depot asks of a pool ---- */

static enum shortage grow(struct depot *depot, struct shelf *shelf)
{
    return stock_supply(&as_pool(depot)->stock, shelf);
}

static void retire(struct slab *slab)
{
    stock_return(&as_pool(depot_of(slab))->stock, slab);
}

static size_t shrink(struct depot *depot)
{
    struct stock *stock = &as_pool(depot)->stock;
    if (stock_is_fixed(stock))
        return 0;
    depot_drain(depot);
    shelf_lock(depot->shelves);
    size_t bytes = stock_shrink(stock);
    for (size_t i = 0; i < depot->class_count; i++)
        hollow_out(&depot->shelves[i]);
    shelf_unlock(depot->shelves);
    return bytes;
}

static const struct depot_kind pool_kind = {"pool", grow, NULL, NULL, shrink};

slab_pool_t *pool_of(struct depot *depot)
{
    return depot->kind == &pool_kind ? as_pool(depot) : NULL;
}

/* ---- Creating and destroying ---- */

static bool plan_stock(struct stock *stock, const struct family *family,
                       const slab_pool_options_t *options)
{
    size_t nominal_size = max_size(SMALLEST_SLAB_SIZE, family->max_size);
    stock->align = family->align;
    stock->slab_size = round_up(nominal_size, max_size(UNIT_SIZE, family->align));
    stock->slab_limit = options->limit_bytes / (options->memory ? stock->slab_size : nominal_size);
    if (options->memory && ((uintptr_t)options->memory % family->align ||
                            options->limit_bytes > UINTPTR_MAX - (uintptr_t)options->memory))
        return false;
    if (!options->limit_bytes && !options->memory && !(options->flags & SLAB_PREALLOCATE))
        stock->slab_limit = SIZE_MAX;
    return stock->slab_limit != 0;
}

static void set_up_class(slab_pool_t *pool, size_t index, const struct padding *padding)
{
    size_t align = pool->family.align;
    size_t block_size = round_up(pool->family.sizes[index], align);
    if (padding) {
        size_t offset = round_up(padding->before, align);
        size_t padded = round_up(offset + pool->family.sizes[index] + padding->after, align);
        if (padded <= pool->stock.slab_size) {
            pool->classes[index].offset = (uint32_t)offset;
            block_size = padded;
        }
    }
    pool->depot.shelves[index].block_size = (uint32_t)block_size;
    pool->depot.shelves[index].retire = retire;
}

static int open_pool(slab_pool_t *pool, const char *name, const slab_pool_options_t *options,
                     const struct padding *padding)
{
    bool should_touch = options->flags & SLAB_PREALLOCATE;
    bool is_fixed = should_touch || options->memory;
    size_t smallest_block = round_up(pool->family.sizes[0], pool->family.align);
    int error =
        is_fixed ? stock_fix(&pool->stock, options->memory, smallest_block, should_touch) : 0;

    /* Magazines take memory, which a fixed pool has promised not to; and they find their slabs
     * through segments. */
    bool is_uncached = is_fixed || pool->stock.slab_size + pool->stock.align > SEGMENT_RUN_LIMIT;
    unsigned flags = options->flags | (is_uncached ? SLAB_NO_THREAD_CACHE : 0);
    if (!error && !depot_open(&pool->depot, &pool_kind, name, pool->family.count, flags, padding))
        error = ENOMEM;
    for (size_t i = 0; !error && i < pool->family.count; i++)
        set_up_class(pool, i, padding);
    return error;
}

int pool_create(slab_pool_t **created, const char *name, const slab_pool_options_t *options,
                const struct padding *padding)
{
    static const slab_pool_options_t default_options;
    options = options ? options : &default_options;
    struct family family = {0};
    struct stock stock = {0};
    if ((options->flags & ~KNOWN_FLAGS) ||
        !words_are_zero(options->reserved, COUNT(options->reserved)) ||
        !family_init(&family, options) || !plan_stock(&stock, &family, options))
        return EINVAL;

    slab_pool_t *pool = meta_alloc(sizeof *pool);
    if (!pool)
        return ENOMEM;
    pool->family = family;
    pool->stock = stock;
    int error = open_pool(pool, name, options, padding);
    if (error) {
        stock_dispose(&pool->stock);
        meta_free(pool, sizeof *pool);
        return error;
    }
    *created = pool;
    return 0;
}

size_t pool_destroy(slab_pool_t *pool)
{
    struct list slabs = {0};
    size_t live = depot_close(&pool->depot, &slabs);
    for (struct link *link; (link = list_pop(&slabs));)
        stock_return(&pool->stock, slab_of_link(link));
    stock_dispose(&pool->stock);
    depot_dispose(&pool->depot);
    meta_free(pool, sizeof *pool);
    return live;
}

/* ---- Statistics ---- */

void pool_tally(slab_pool_t *pool, size_t class_index, size_t size)
{
    struct tally *tally = &pool->classes[class_index].tally;
    if (pool->depot.is_single_thread) {
        BUMP(tally->allocations, 1);
        BUMP(tally->requested_bytes, size);
    } else {
        tally->allocations++;
        tally->requested_bytes += size;
    }
}

void pool_class_stats(const slab_pool_t *pool, size_t class_index, slab_class_stats_t *stats)
{
    struct depot_census census = depot_take_census(&pool->depot, class_index);
    const struct tally *tally = &pool->classes[class_index].tally;
    size_t chunk_size = pool->family.sizes[class_index];
    *stats = (slab_class_stats_t){
        .chunk_size = chunk_size,
        .chunks_per_slab = pool->stock.slab_size / pool->depot.shelves[class_index].block_size,
        .slabs = census.slabs,
        .used_chunks = census.live,
        .free_chunks = census.capacity - census.live,
        .requested_bytes = census.requested_bytes + PEEK(tally->requested_bytes),
        .granted_bytes = (census.allocations + PEEK(tally->allocations)) * chunk_size,
    };
}
