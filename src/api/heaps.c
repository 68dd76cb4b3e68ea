/* The slab_heap_* calls, apart from those for statistics. */
#include "api/blocks.h"
#include "api/late_thread.h"
#include "api/runtime.h"
#include "diagnose/hooks/tracked.h"
#include "objects/zone/directory.h"
#include "objects/zone/owner.h"
#include "reclaim/retry.h"

slab_heap_t *slab_heap_create(const char *name, const slab_heap_options_t *options)
{
    runtime_ensure();
    late_thread_start_now();
    if (UNLIKELY(tracked_zones_are_wanted()))
        return tracked_heap_create(name, options);
    return retry_heap_create(name, options, NULL);
}

/* ---- Allocating ---- */

static NOINLINE void *alloc_plain(slab_heap_t *heap, size_t size, size_t align, bool zeroed)
{
    return retry_heap_alloc(heap, &(struct block_request){size, align, zeroed});
}

/* Ends in a jump either way, so that a stack trace starts in the program. */
static NOINLINE void *alloc_slowly(slab_heap_t *heap, size_t size, size_t align, bool zeroed)
{
    if (UNLIKELY(heap->zone.is_tracked))
        return tracked_heap_alloc(heap, size, align, zeroed);
    return alloc_plain(heap, size, align, zeroed);
}

ALWAYS_INLINE void *alloc(slab_heap_t *heap, size_t size)
{
    void *block = heap_try_alloc(heap, size);
    return LIKELY(block) ? block : alloc_slowly(heap, size, 0, false);
}

FAST_ENTRY void *slab_heap_alloc(slab_heap_t *heap, size_t size)
{
    return alloc(heap, size);
}

void *slab_heap_calloc(slab_heap_t *heap, size_t count, size_t size)
{
    size = saturating_product(count, size);
    void *block = heap_try_alloc(heap, size);
    return LIKELY(block) ? memset(block, 0, size) : alloc_slowly(heap, size, 0, true);
}

void *slab_heap_aligned_alloc(slab_heap_t *heap, size_t align, size_t size)
{
    if (UNLIKELY(!is_power_of_two(align))) {
        errno = EINVAL;
        return NULL;
    }
    void *block = heap_try_alloc_from(heap, class_of_aligned(size, max_size(align, MALLOC_ALIGN)));
    return LIKELY(block) ? block : alloc_slowly(heap, size, align, false);
}

/* ---- Resizing ---- */

void *slab_heap_realloc(slab_heap_t *heap, void *block, size_t size)
{
    if (!block)
        return alloc(heap, size);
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

/* ---- All at once ---- */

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
