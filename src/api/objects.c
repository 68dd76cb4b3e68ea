/* The slab_cache_*, slab_pool_* and slab_heap_* calls, apart from those for statistics. */
#include "api/blocks.h"
#include "api/late_thread.h"
#include "api/runtime.h"
#include "core/pages/pages.h"
#include "diagnose/hooks/tracked.h"
#include "objects/zone/directory.h"
#include "objects/zone/marked.h"
#include "objects/zone/owner.h"
#include "reclaim/retry.h"
#include "reclaim/trim.h"

/* Starts what a new zone needs to be running. Returns whether the zone should be tracked. */
static bool begin_creation(void)
{
    runtime_ensure();
    late_thread_start_now();
    return tracked_zones_are_wanted();
}

/* If the zone is a pool in lent memory, `lent` is the header of its slab around the object;
 * otherwise it is NULL. With it we need not search all lent memory, which takes a global lock. */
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
    if (UNLIKELY(begin_creation()))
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
    return cache_shrink(&cache->zone);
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
    if (UNLIKELY(begin_creation()))
        return tracked_pool_create(name, options);
    return retry_pool_create(name, options, NULL);
}

size_t slab_pool_class_count(const slab_pool_t *pool)
{
    return pool->family.count;
}

static int pool_class_of(const slab_pool_t *pool, size_t size)
{
    return size <= pool->family.max_size ? (int)family_class_of(&pool->family, size)
                                         : status_of(E2BIG);
}

PUBLIC_NAME(slab_pool_class_of, pool_class_of);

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
    free_slowly(&pool->zone, block, region_header_at(&pool->stock, block));
}

FAST_ENTRY void slab_pool_free(slab_pool_t *pool, void *block)
{
    if (UNLIKELY(!zone_try_free(&pool->zone, block, ZONE_CLASS_LIMIT)))
        pool_free_slowly(pool, block);
}

int slab_pool_class_stats(const slab_pool_t *pool, size_t index, slab_class_stats_t *stats)
{
    if (index >= pool->family.count || !stats)
        return status_of(EINVAL);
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

/* ---- A pool's slabs ---- */

size_t slab_pool_slab_size(const slab_pool_t *pool)
{
    return pool->stock.slab_size;
}

static void *start_of_slab_at(const struct shelf *shelf, size_t position)
{
    const struct list *lists[] = {&shelf->partial, &shelf->fresh, &shelf->full};
    for (size_t i = 0; i < COUNT(lists); i++)
        LIST_FOR_EACH (link, lists[i])
            if (position-- == 0)
                return slab_of_link(link)->run.start;
    return NULL;
}

void *slab_pool_slab_at(const slab_pool_t *pool, size_t class_index, size_t position)
{
    if (class_index >= pool->family.count)
        return null_with(EINVAL);
    const struct shelf *shelf = &pool->zone.shelves[class_index];
    shelf_lock(shelf);
    void *start = start_of_slab_at(shelf, position);
    shelf_unlock(shelf);
    return start ? start : null_with(ENOENT);
}

struct slab_search {
    const slab_pool_t *pool;
    const struct slab *found;
};

static void accept_own_slab(struct run *run, void *context)
{
    struct slab_search *search = context;
    if (slab_tag_for((struct slab *)run, search->pool->zone.key) < TAG_CLASS_END)
        search->found = (struct slab *)run;
}

/* Needs the pool's lock, so that the slab that it finds cannot change or be released. */
static const struct slab *find_slab(const slab_pool_t *pool, const void *address)
{
    struct slab_search search = {pool, NULL};
    pages_visit_run_at(address, accept_own_slab, &search);
    return search.found;
}

void *slab_pool_slab_of(const slab_pool_t *pool, const void *address)
{
    shelf_lock(pool->zone.shelves);
    const struct slab *slab = find_slab(pool, address);
    void *start = slab ? slab->run.start : NULL;
    shelf_unlock(pool->zone.shelves);
    return start ? start : null_with(ENOENT);
}

static size_t list_live(const slab_pool_t *pool, const struct slab *slab, const void *from,
                        void **chunks, size_t capacity)
{
    char *first = slab->first + pool->classes[tag_class(slab_tag(slab))].offset;
    size_t skipped_bytes = excess_over((uintptr_t)from, (uintptr_t)first);
    size_t index = (skipped_bytes + slab->block_size - 1) / slab->block_size;
    size_t count = 0;
    for (; index < slab->carved && count < capacity; index++)
        if (PEEK(slab->states[index]) == OBJECT_LIVE)
            chunks[count++] = first + index * slab->block_size;
    return count;
}

size_t slab_pool_list_chunks(const slab_pool_t *pool, const void *from, void **chunks,
                             size_t capacity)
{
    shelf_lock(pool->zone.shelves);
    const struct slab *slab = find_slab(pool, from);
    size_t count = slab ? list_live(pool, slab, from, chunks, capacity) : 0;
    shelf_unlock(pool->zone.shelves);
    return count;
}

static enum shortage take_slab(slab_pool_t *pool, void **start)
{
    shelf_lock(pool->zone.shelves);
    enum shortage shortage = stock_give(&pool->stock, start);
    shelf_unlock(pool->zone.shelves);
    return shortage;
}

void *slab_pool_take_slab(slab_pool_t *pool)
{
    void *start = NULL;
    enum shortage shortage = take_slab(pool, &start);
    if (start)
        return start;
    zone_drain(&pool->zone);
    if (shortage == SHORT_OF_MEMORY)
        trim_everything();
    return take_slab(pool, &start) == SHORT_OF_NOTHING ? start : null_with(ENOMEM);
}

/* ---- Private heaps ---- */

slab_heap_t *slab_heap_create(const char *name, const slab_heap_options_t *options)
{
    if (UNLIKELY(begin_creation()))
        return tracked_heap_create(name, options);
    return retry_heap_create(name, options, NULL);
}

static NOINLINE void *heap_alloc_plain(slab_heap_t *heap, size_t size, size_t align, bool zeroed)
{
    return retry_heap_alloc(heap, &(struct block_request){size, align, zeroed});
}

/* Ends in a jump either way, so that a stack trace starts in the program. */
static NOINLINE void *heap_alloc_or_track(slab_heap_t *heap, size_t size, size_t align, bool zeroed)
{
    if (UNLIKELY(heap->zone.is_tracked))
        return tracked_heap_alloc(heap, size, align, zeroed);
    return heap_alloc_plain(heap, size, align, zeroed);
}

ALWAYS_INLINE void *heap_alloc_inline(slab_heap_t *heap, size_t size)
{
    void *block = heap_try_alloc(heap, size);
    return LIKELY(block) ? block : heap_alloc_or_track(heap, size, 0, false);
}

FAST_ENTRY void *slab_heap_alloc(slab_heap_t *heap, size_t size)
{
    return heap_alloc_inline(heap, size);
}

void *slab_heap_calloc(slab_heap_t *heap, size_t count, size_t size)
{
    size = saturating_product(count, size);
    void *block = heap_try_alloc(heap, size);
    return LIKELY(block) ? memset(block, 0, size) : heap_alloc_or_track(heap, size, 0, true);
}

void *slab_heap_aligned_alloc(slab_heap_t *heap, size_t align, size_t size)
{
    if (UNLIKELY(!is_power_of_two(align)))
        return null_with(EINVAL);
    void *block = heap_try_alloc_from(heap, class_of_aligned(size, max_size(align, MALLOC_ALIGN)));
    return LIKELY(block) ? block : heap_alloc_or_track(heap, size, align, false);
}

void *slab_heap_realloc(slab_heap_t *heap, void *block, size_t size)
{
    if (!block)
        return heap_alloc_inline(heap, size);
    struct owner owner = owner_of(block, "realloc");
    if (UNLIKELY(!owner.slab))
        return tracked_realloc(block, size, &heap->zone);
    if (UNLIKELY(owner.zone != &heap->zone))
        owner_mismatch("realloc", block, &heap->zone, owner.zone);
    return blocks_realloc_in_heap(owner.slab, block, size);
}

void *blocks_realloc_in_heap(struct slab *slab, void *block, size_t size)
{
    if (UNLIKELY(zone_of(slab)->is_tracked))
        return tracked_realloc_plain(slab, block, size);
    if (size)
        return retry_heap_realloc(slab, block, size);
    if (!heap_try_free(block))
        heap_free(slab, block);
    return NULL;
}

size_t slab_heap_reset(slab_heap_t *heap)
{
    if (UNLIKELY(!heap))
        return 0;
    return UNLIKELY(heap->zone.is_tracked) ? tracked_heap_reset(heap) : heap_reset(heap);
}

size_t slab_heap_destroy(slab_heap_t *heap)
{
    if (!heap)
        return 0;
    directory_claim(heap, "heap");
    return heap->zone.is_tracked ? tracked_heap_destroy(heap) : heap_destroy(heap);
}
