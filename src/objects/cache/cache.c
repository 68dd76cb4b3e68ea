#include "objects/cache/cache.h"

#include "core/pages/meta.h"
#include "objects/zone/directory.h"
#include "objects/zone/marked.h"

#define OBJECT_SIZE_LIMIT (1 * MIB)
#define OBJECT_ALIGN_LIMIT (64 * KIB)
#define KNOWN_FLAGS (SLAB_SINGLE_THREAD | SLAB_NO_COLOR | SLAB_NO_THREAD_CACHE | SLAB_NO_KEEP)

/* slab_has_block_at cannot divide by 1, and a state byte should not outweigh its object. */
#define SMALLEST_BLOCK_SIZE ((size_t)2)

/* Whoever makes a cache expects many objects. */
#define SMALLEST_SLAB_SIZE (4 * KIB)

/* The reserve is kept anyway, so it may as well lie in few slabs, which waste the least. */
#define RESERVE_SLAB_LIMIT (16 * MIB)

static const slab_cache_options_t default_options;

static slab_cache_t *as_cache(struct zone *zone)
{
    return CONTAINER_OF(zone, slab_cache_t, zone);
}

/* ---- What the zone asks of a cache ---- */

static enum shortage grow_by(const slab_cache_t *cache, size_t fewest_objects)
{
    struct shelf *shelf = cache->zone.shelves;
    size_t room = cache->slab_byte_limit - PEEK(shelf->bytes);
    if (room < round_up(shelf->block_size, UNIT_SIZE))
        return SHORT_OF_QUOTA;
    struct slab_plan plan = {cache->options.align, room, !(cache->options.flags & SLAB_NO_COLOR),
                             fewest_objects};
    return shelf_grow(shelf, &plan) ? SHORT_OF_NOTHING : SHORT_OF_MEMORY;
}

static enum shortage cache_grow(struct zone *zone, struct shelf *shelf)
{
    return grow_by(as_cache(zone), max_size(SMALLEST_SLAB_SIZE / shelf->block_size, 1));
}

static bool construct(struct zone *zone, void *block)
{
    const slab_cache_t *cache = as_cache(zone);
    return !cache->options.construct ||
           cache->options.construct((char *)block + cache->offset, cache->options.context) == 0;
}

static void reclaim(struct zone *zone)
{
    const slab_cache_t *cache = as_cache(zone);
    if (cache->options.reclaim)
        cache->options.reclaim(cache->options.context);
}

static size_t shrink(struct zone *zone)
{
    return cache_shrink(as_cache(zone));
}

static void decay(struct zone *zone)
{
    cache_decay(as_cache(zone));
}

static const struct zone_kind plain_kind = {
    .noun = "cache", .grow = cache_grow, .reclaim = reclaim, .shrink = shrink, .decay = decay};
static const struct zone_kind constructed_kind = {.noun = "cache",
                                                  .grow = cache_grow,
                                                  .construct = construct,
                                                  .reclaim = reclaim,
                                                  .shrink = shrink,
                                                  .decay = decay};

slab_cache_t *cache_of(struct zone *zone)
{
    return zone->kind->grow == cache_grow ? as_cache(zone) : NULL;
}

/* ---- Creating ---- */

static size_t align_of(const slab_cache_options_t *options)
{
    return options->align ? options->align : MALLOC_ALIGN;
}

static size_t cache_block_size_for(size_t size, size_t align)
{
    return round_up(max_size(size, SMALLEST_BLOCK_SIZE), align);
}

bool cache_arguments_are_valid(size_t size, const slab_cache_options_t *options)
{
    options = options ? options : &default_options;
    size_t align = align_of(options);
    if (size == 0 || size > OBJECT_SIZE_LIMIT || !is_power_of_two(align) ||
        align > OBJECT_ALIGN_LIMIT || (options->flags & ~KNOWN_FLAGS) ||
        !words_are_zero(options->reserved, COUNT(options->reserved)))
        return false;
    if ((options->flags & SLAB_NO_KEEP) && (options->construct || options->destruct))
        return false;
    size_t most_bytes = options->limit_bytes ? options->limit_bytes : SIZE_MAX;
    size_t most_objects = round_down(most_bytes, UNIT_SIZE) / cache_block_size_for(size, align);
    return most_objects >= max_size(options->reserve_objects, 1);
}

/* Padding does not count against the limit, so that it changes no program's behaviour. */
static size_t slab_byte_limit(const slab_cache_t *cache, size_t block_size)
{
    size_t limit = cache->options.limit_bytes;
    size_t bare_size = cache_block_size_for(cache->size, cache->options.align);
    if (!limit || limit > RUN_SIZE_LIMIT)
        return SIZE_MAX;
    return block_size == bare_size ? limit : round_up(limit / bare_size * block_size, UNIT_SIZE);
}

slab_cache_t *cache_create(const char *name, size_t size, const slab_cache_options_t *options,
                           const struct padding *padding)
{
    slab_cache_t *cache = meta_alloc(sizeof *cache);
    if (!cache)
        return NULL;
    cache->options = options ? *options : default_options;
    cache->options.align = align_of(&cache->options);
    cache->size = size;
    bool has_callbacks = cache->options.construct || cache->options.destruct;
    if (!zone_open(&cache->zone, has_callbacks ? &constructed_kind : &plain_kind, name, 1,
                   cache->options.flags, padding != NULL)) {
        meta_free(cache, sizeof *cache);
        return NULL;
    }
    if (padding) {
        cache->offset = round_up(padding->before, cache->options.align);
        size += cache->offset + padding->after;
    }
    size_t block_size = cache_block_size_for(size, cache->options.align);
    cache->zone.shelves->block_size = (uint32_t)block_size;
    cache->slab_byte_limit = slab_byte_limit(cache, block_size);
    if ((cache->options.flags & SLAB_NO_KEEP) && cache->zone.fast_slot != NO_SLOT)
        marked_begin(&cache->zone);
    return cache;
}

/* Constructs objects in the shelf's one fresh slab, until it or the reserve is full. */
static bool construct_reserve_in(slab_cache_t *cache, struct slab *slab)
{
    struct shelf *shelf = cache->zone.shelves;
    bool is_constructed = true;
    while (is_constructed && slab->carved < slab->capacity &&
           cache_carved_count(cache) < cache->options.reserve_objects) {
        void *block;
        shelf_lock(shelf);
        shelf_carve(shelf, &block, 1);
        shelf_unlock(shelf);
        is_constructed = construct(&cache->zone, block);
        if (slab->states)
            POKE(slab->states[slab->carved - 1], is_constructed ? OBJECT_FREE : OBJECT_RAW);
        else
            mark_write(block, mark_secret);
    }
    shelf_lock(shelf);
    for (size_t i = 0; i < slab->carved; i++)
        shelf_put(shelf, slab, &(void *){slab_block(slab, i)}, 1, BLOCK_WIDTH);
    shelf_unlock(shelf);
    return is_constructed;
}

enum shortage cache_fill_reserve(slab_cache_t *cache)
{
    /* No other thread knows of the cache yet. The lock is for fork's sake. */
    struct shelf *shelf = cache->zone.shelves;
    size_t missing;
    while ((missing = excess_over(cache->options.reserve_objects, cache_carved_count(cache)))) {
        shelf_lock(shelf);
        enum shortage shortage =
            grow_by(cache, clamp_size(RESERVE_SLAB_LIMIT / shelf->block_size, 1, missing));
        shelf_unlock(shelf);
        if (shortage != SHORT_OF_NOTHING)
            return shortage;
        if (!construct_reserve_in(cache, slab_of_link(shelf->fresh.first)))
            return SHORT_OF_OBJECTS;
    }
    return SHORT_OF_NOTHING;
}

/* ---- Destroying ---- */

size_t cache_destroy(slab_cache_t *cache)
{
    struct list slabs = {0};
    size_t live = zone_close(&cache->zone, &slabs);
    cache_release_slabs(cache, &slabs);
    zone_dispose(&cache->zone);
    meta_free(cache, sizeof *cache);
    return live;
}
