#include "reclaim/retry.h"

#include "core/malloc/malloc.h"
#include "core/pages/pages.h"
#include "objects/zone/directory.h"
#include "reclaim/locked.h"
#include "reclaim/trim.h"

#include <errno.h>

/* What is tried after each failure, the least intrusive first. */
enum remedy { GATHER_UNUSED, ASK_OWNERS, GIVE_UP, HOPELESS };

void (*_Atomic retry_on_failure)(void);

/* A reclaim callback whose own allocation fails must not be asked again. */
static THREAD_LOCAL bool is_asking;

static void ask_owner(struct zone *zone)
{
    if (is_asking || !zone->kind->reclaim)
        return;
    is_asking = true;
    zone->kind->reclaim(zone);
    is_asking = false;
}

static void ask_owner_if_shared(struct zone *zone, void *context)
{
    (void)context;
    if (!zone->is_single_thread)
        ask_owner(zone);
}

/* Applies the next remedy and returns true, or sets errno. `zone` is the one that is short, or
 * NULL. */
static COLD bool apply_remedy(enum remedy *next, enum shortage shortage, struct zone *zone)
{
    enum remedy remedy = (*next)++;
    void (*on_failure)(void) = PEEK(retry_on_failure);
    if (remedy == GIVE_UP && shortage == SHORT_OF_MEMORY && on_failure)
        on_failure();
    if (remedy >= GIVE_UP || shortage == SHORT_OF_OBJECTS) {
        errno = ENOMEM;
        return false;
    }
    /* Only its user may touch a single-threaded zone, so the sweeps below pass it by. */
    if (zone && (shortage == SHORT_OF_QUOTA || zone->is_single_thread)) {
        if (remedy == ASK_OWNERS)
            ask_owner(zone);
        zone_await_borrowers(zone);
        zone_drain(zone);
    }
    if (shortage == SHORT_OF_MEMORY) {
        if (remedy == ASK_OWNERS)
            directory_for_each(ask_owner_if_shared, NULL);
        locked_make_room();
        trim_free_runs();
    }
    return true;
}

static enum remedy first_remedy_for(size_t size)
{
    if (pages_could_make_room(size))
        return GATHER_UNUSED;
    return size > RUN_SIZE_LIMIT ? HOPELESS : GIVE_UP;
}

static void *alloc_once(const struct block_request *request)
{
    if (request->align > MALLOC_ALIGN)
        return malloc_alloc_aligned(request->size, request->align);
    return request->zeroed ? malloc_alloc_zeroed(request->size) : malloc_alloc(request->size);
}

static COLD void *alloc_after_remedies(const struct block_request *request)
{
    void *block = NULL;
    enum remedy next = first_remedy_for(max_size(request->size, request->align));
    while (!block && apply_remedy(&next, SHORT_OF_MEMORY, NULL))
        block = alloc_once(request);
    return block;
}

void *retry_alloc(const struct block_request *request)
{
    void *block = alloc_once(request);
    return LIKELY(block) ? block : alloc_after_remedies(request);
}

void *retry_realloc(struct slab *slab, void *block, size_t size)
{
    void *resized = malloc_realloc(slab, block, size);
    if (LIKELY(resized))
        return resized;
    enum remedy next = first_remedy_for(size);
    while (!resized && apply_remedy(&next, SHORT_OF_MEMORY, NULL))
        resized = malloc_realloc(slab, block, size);
    return resized;
}

void *retry_zone_alloc(struct zone *zone, size_t class_index)
{
    enum remedy next = GATHER_UNUSED;
    enum shortage shortage = SHORT_OF_NOTHING;
    void *object;
    do
        object = zone_alloc(zone, class_index, &shortage);
    while (UNLIKELY(!object) && apply_remedy(&next, shortage, zone));
    return object;
}

static bool fill_reserve(slab_cache_t *cache)
{
    enum remedy next = GATHER_UNUSED;
    enum shortage shortage;
    do
        shortage = cache_fill_reserve(cache);
    while (shortage != SHORT_OF_NOTHING && apply_remedy(&next, shortage, NULL));
    return shortage == SHORT_OF_NOTHING;
}

slab_cache_t *retry_cache_create(const char *name, size_t size, const slab_cache_options_t *options,
                                 const struct padding *padding)
{
    if (!cache_arguments_are_valid(size, options)) {
        errno = EINVAL;
        return NULL;
    }
    enum remedy next = GATHER_UNUSED;
    slab_cache_t *cache;
    do
        cache = cache_create(name, size, options, padding);
    while (!cache && apply_remedy(&next, SHORT_OF_MEMORY, NULL));
    if (!cache)
        return NULL;
    if (!fill_reserve(cache)) {
        cache_destroy(cache);
        errno = ENOMEM;
        return NULL;
    }
    directory_show(&cache->zone);
    return cache;
}

slab_pool_t *retry_pool_create(const char *name, const slab_pool_options_t *options,
                               const struct padding *padding)
{
    enum remedy next = GATHER_UNUSED;
    slab_pool_t *pool = NULL;
    int error;
    do
        error = pool_create(&pool, name, options, padding);
    while (error == ENOMEM && apply_remedy(&next, SHORT_OF_MEMORY, NULL));
    if (error) {
        errno = error;
        return NULL;
    }
    directory_show(&pool->zone);
    return pool;
}

/* ---- Private heaps ---- */

/* A heap that says it is at its own limit has already done all that can be done. */
static bool apply_remedy_for_heap(enum remedy *next, enum shortage shortage)
{
    return apply_remedy(next, shortage == SHORT_OF_QUOTA ? SHORT_OF_OBJECTS : shortage, NULL);
}

void *retry_heap_alloc(slab_heap_t *heap, const struct block_request *request)
{
    enum remedy next = first_remedy_for(max_size(request->size, request->align));
    enum shortage shortage = SHORT_OF_NOTHING;
    void *block;
    do
        block = heap_alloc(heap, request, &shortage);
    while (UNLIKELY(!block) && apply_remedy_for_heap(&next, shortage));
    return block;
}

void *retry_heap_realloc(struct slab *slab, void *block, size_t size)
{
    enum remedy next = first_remedy_for(size);
    enum shortage shortage = SHORT_OF_NOTHING;
    void *resized;
    do
        resized = heap_realloc(slab, block, size, &shortage);
    while (UNLIKELY(!resized) && apply_remedy_for_heap(&next, shortage));
    return resized;
}

slab_heap_t *retry_heap_create(const char *name, const slab_heap_options_t *options,
                               const struct heap_inspection *inspection)
{
    static const slab_heap_options_t default_options;
    options = options ? options : &default_options;
    if (!heap_options_are_valid(options)) {
        errno = EINVAL;
        return NULL;
    }
    enum remedy next = GATHER_UNUSED;
    slab_heap_t *heap;
    do
        heap = heap_create(name, options, inspection);
    while (!heap && apply_remedy(&next, SHORT_OF_MEMORY, NULL));
    return heap;
}
