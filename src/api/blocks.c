#include "api/blocks.h"

#include "api/runtime.h"
#include "depot/misuse.h"
#include "reclaim/retry.h"

void *blocks_alloc_slowly(size_t size)
{
    runtime_ensure();
    return retry_alloc((struct block_request){.size = size});
}

void *blocks_calloc(size_t count, size_t size)
{
    size = saturating_product(count, size);
    void *block = heap_try_alloc(size);
    if (LIKELY(block))
        return memset(block, 0, size);
    runtime_ensure();
    return retry_alloc((struct block_request){.size = size, .zeroed = true});
}

void *blocks_alloc_aligned(size_t align, size_t size)
{
    void *block = heap_try_alloc_aligned(size, align);
    if (LIKELY(block))
        return block;
    runtime_ensure();
    return retry_alloc((struct block_request){.size = size, .align = align});
}

void *blocks_alloc_checking_align(size_t align, size_t size)
{
    if (is_power_of_two(align))
        return blocks_alloc_aligned(align, size);
    errno = EINVAL;
    return NULL;
}

/* The header of a live block or object. Aborts on any other address. */
ALWAYS_INLINE struct slab *find_live(const void *block, const char *call)
{
    struct slab *slab = heap_find(block);
    if (UNLIKELY(!slab)) {
        runtime_ensure();
        misuse_not_a_block(call, block);
    }
    if (UNLIKELY(slab_tag(slab) & TAG_DEPOT))
        depot_check_live(slab, block, call);
    else
        heap_check_live(slab, block, call);
    return slab;
}

void blocks_free_slowly(void *block)
{
    if (!block)
        return;
    struct slab *slab = find_live(block, "free");
    if (UNLIKELY(slab_tag(slab) & TAG_DEPOT))
        depot_free(slab, block);
    else
        heap_free(slab, block);
}

void *blocks_realloc(void *block, size_t size)
{
    if (!block)
        return blocks_alloc(size);
    struct slab *slab = find_live(block, "realloc");
    if (UNLIKELY(slab_tag(slab) & TAG_DEPOT))
        misuse_wrong_owner("realloc", slab, block, NULL);
    if (UNLIKELY(size == 0)) {
        heap_free(slab, block);
        return NULL;
    }
    return retry_realloc(slab, block, size);
}

size_t blocks_usable_size(const void *block)
{
    return block ? slab_block_size(find_live(block, "malloc_usable_size")) : 0;
}
