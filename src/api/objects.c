/* The slab_cache_* and slab_pool_* calls. */
#include "api/late_thread.h"
#include "api/runtime.h"
#include "core/malloc/malloc.h"
#include "diagnose/hooks/tracked.h"
#include "objects/cache/cache.h"
#include "objects/zone/directory.h"
#include "objects/zone/marked.h"
#include "objects/zone/owner.h"
#include "reclaim/retry.h"

#include <errno.h>

/* `lent` is the header of the pool's own slab around the object, if its memory is lent. That spares
 * such a pool the lock on all lent memory. */
static NOINLINE void free_slowly(struct zone *zone, void *object, struct slab *lent)
{
    if (!object)
        return;
    struct owner owner = owner_in((struct run *)lent, object, "free");
    if (!owner.slab)
        owner = owner_of(object, "free");
    if (UNLIKELY(!owner.slab))
        tracked_free(object, SIZE_NOT_STATED, zone, FAMILY_MALLOC);
    else if (UNLIKELY(owner.zone != zone))
        owner_mismatch("free", object, zone, owner.zone);
    else
        owner_free(owner, object);
}

/* ---- Caches ---- */

slab_cache_t *slab_cache_create(const char *name, size_t size, const slab_cache_options_t *options)
{
    runtime_ensure();
    late_thread_start_now();
    if (UNLIKELY(tracked_zones_are_wanted()))
        return tracked_cache_create(name, size, options);
    return retry_cache_create(name, size, options, NULL);
}

static NOINLINE void *cache_alloc_slowly(slab_cache_t *cache)
{
    if (UNLIKELY(cache->zone.is_tracked))
        return tracked_cache_alloc(cache);
    return retry_zone_alloc(&cache->zone, 0);
}

FAST_ENTRY void *slab_cache_alloc(slab_cache_t *cache)
{
    struct thread *thread = this_thread;
    if (LIKELY(marked_can_pop(&cache->zone, thread))) {
        void *object = LIKELY(--thread->countdown >= 0) ? marked_pop(&cache->zone, thread) : NULL;
        return LIKELY(object) ? object : cache_alloc_slowly(cache);
    }
    struct bin *bin = zone_fast_bin(&cache->zone, 0);
    void *object = LIKELY(bin) ? zone_pop(bin) : NULL;
    return LIKELY(object) ? object : cache_alloc_slowly(cache);
}

FAST_ENTRY void slab_cache_free(slab_cache_t *cache, void *object)
{
    const struct zone *zone = &cache->zone;
    const struct page_map_entry *entry = marked_entry_at_home(zone, object);
    bool is_done = LIKELY(entry)          ? marked_try_push(zone, entry, object)
                   : zone_is_marked(zone) ? marked_try_free(zone, object)
                                          : zone_try_free(zone, object, 1);
    if (UNLIKELY(!is_done))
        free_slowly(&cache->zone, object, NULL);
}

size_t slab_cache_alloc_batch(slab_cache_t *cache, void **objects, size_t count)
{
    size_t done = cache_try_alloc_batch(cache, objects, count);
    while (done < count) {
        void *object = cache_alloc_slowly(cache);
        if (!object)
            break;
        objects[done++] = object;
        done += cache_try_alloc_batch(cache, objects + done, count - done);
    }
    return done;
}

void slab_cache_free_batch(slab_cache_t *cache, void **objects, size_t count)
{
    for (size_t done = 0; done < count; done++) {
        done += cache_try_free_batch(cache, objects + done, count - done);
        if (done < count)
            free_slowly(&cache->zone, objects[done], NULL);
    }
}

size_t slab_cache_shrink(slab_cache_t *cache)
{
    return cache_shrink(cache);
}

size_t slab_cache_destroy(slab_cache_t *cache)
{
    if (!cache)
        return 0;
    directory_claim(cache, "cache");
    return cache->zone.is_tracked ? tracked_cache_destroy(cache) : cache_destroy(cache);
}

/* ---- Pools ---- */

slab_pool_t *slab_pool_create(const char *name, const slab_pool_options_t *options)
{
    runtime_ensure();
    late_thread_start_now();
    if (UNLIKELY(tracked_zones_are_wanted()))
        return tracked_pool_create(name, options);
    return retry_pool_create(name, options, NULL);
}

size_t slab_pool_class_count(const slab_pool_t *pool)
{
    return pool->family.count;
}

static int pool_class_of(const slab_pool_t *pool, size_t size)
{
    if (size <= pool->family.max_size)
        return (int)family_class_of(&pool->family, size);
    errno = E2BIG;
    return -1;
}

int slab_pool_class_of(const slab_pool_t *pool, size_t size)
{
    return pool_class_of(pool, size);
}

static NOINLINE void *pool_alloc_slowly(slab_pool_t *pool, size_t size)
{
    int class_index = pool_class_of(pool, size);
    if (class_index < 0)
        return NULL;
    if (UNLIKELY(pool->zone.is_tracked))
        return tracked_pool_alloc(pool, (size_t)class_index, size);
    void *chunk = retry_zone_alloc(&pool->zone, (size_t)class_index);
    if (chunk)
        pool_count_request(pool, (size_t)class_index, size);
    return chunk;
}

FAST_ENTRY void *slab_pool_alloc(slab_pool_t *pool, size_t size)
{
    void *chunk = LIKELY(size <= pool->family.max_size) ? pool_try_alloc(pool, size) : NULL;
    return LIKELY(chunk) ? chunk : pool_alloc_slowly(pool, size);
}

static NOINLINE void pool_free_slowly(slab_pool_t *pool, void *block)
{
    free_slowly(&pool->zone, block, region_header_at(&pool->stock.region, block));
}

FAST_ENTRY void slab_pool_free(slab_pool_t *pool, void *block)
{
    if (UNLIKELY(!zone_try_free(&pool->zone, block, ZONE_CLASS_LIMIT)))
        pool_free_slowly(pool, block);
}

int slab_pool_class_stats(const slab_pool_t *pool, size_t index, slab_class_stats_t *stats)
{
    if (index >= pool->family.count || !stats) {
        errno = EINVAL;
        return -1;
    }
    pool_class_stats(pool, index, stats);
    return 0;
}

size_t slab_pool_reset(slab_pool_t *pool)
{
    if (!pool)
        return 0;
    return pool->zone.is_tracked ? tracked_pool_reset(pool) : pool_reset(pool);
}

size_t slab_pool_destroy(slab_pool_t *pool)
{
    if (!pool)
        return 0;
    directory_claim(pool, "pool");
    return pool->zone.is_tracked ? tracked_pool_destroy(pool) : pool_destroy(pool);
}
