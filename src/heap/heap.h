/* malloc's heap: blocks of size classes from the calling thread's slabs, and large blocks.
 *
 * A call that returns NULL has found no memory without disturbing other threads or caches. The
 * reclaim layer knows what to try next, and the api layer sets errno. */
#ifndef HEAP_HEAP_H
#define HEAP_HEAP_H

#include "slab/misuse.h"
#include "thread/outbox.h"

/* ---- The fast paths ---- */

/* Checks that a free block is as it was left, and makes it live. */
ALWAYS_INLINE void heap_unmark(void *block)
{
    if (UNLIKELY(!mark_is_intact(block)))
        misuse_damaged(block);
    mark_write(block, 0);
}

/* NULL if the bin is empty. */
ALWAYS_INLINE void *heap_pop(struct thread *thread, size_t class_index)
{
    struct bin *bin = &thread->bins[class_index];
    KEEP_IN_REGISTER(bin);
    void **entry = bin_pop(bin, BLOCK_WIDTH);
    if (UNLIKELY(!entry))
        return NULL;
    void *block = *entry;
    ASSUME(block != NULL);
    heap_unmark(block);
    return block;
}

/* NULL means that heap_alloc has to do it. */
ALWAYS_INLINE void *heap_try_alloc(size_t size)
{
    struct thread *thread = this_thread;
    if (UNLIKELY(size >= PEEK(thread->fast_size_end)))
        return NULL;
    return heap_pop(thread, class_of_small(size));
}

/* Likewise for the sizes that have a class but no entry in the table. */
ALWAYS_INLINE void *heap_try_alloc_medium(size_t size)
{
    struct thread *thread = this_thread;
    if (size <= CLASS_TABLE_LIMIT || size > CLASS_SIZE_LIMIT || !thread_is_attached(thread))
        return NULL;
    return heap_pop(thread, class_of(size));
}

/* Likewise for heap_alloc_aligned. `align` is a power of two. */
ALWAYS_INLINE void *heap_try_alloc_aligned(size_t size, size_t align)
{
    struct thread *thread = this_thread;
    if (UNLIKELY(size >= PEEK(thread->fast_size_end)))
        return NULL;
    size_t class_index = class_of_aligned(size, align);
    return LIKELY(class_index != NO_CLASS) ? heap_pop(thread, class_index) : NULL;
}

/* heap_try_free's part for a header that is not plainly the calling thread's. */
ALWAYS_INLINE bool heap_try_send(struct thread *thread, const struct slab *slab, uintptr_t route,
                                 void *block)
{
    if (route >= TAG_END || (route & TAG_FLAGS) || slab_is_large(slab))
        return false;
    if (UNLIKELY(!slab_has_block_at(slab, block) || mark_says_free(block)))
        return false;
    return outbox_push(&thread->outbox, block, slab->block_size);
}

/* Frees a live block if there is room in the calling thread's bin or outbox. Returns false, having
 * done nothing, for every other address. */
ALWAYS_INLINE bool heap_try_free(void *block)
{
    if (UNLIKELY(!segment_exists_nearby(block)))
        return false;
    struct thread *thread = this_thread;
    const struct slab *slab = slab_at(block);
    uintptr_t route = slab_route(slab, thread->key);
    if (UNLIKELY(route >= sizeof thread->bins))
        return heap_try_send(thread, slab, route, block);
    if (UNLIKELY(!slab_has_block_at(slab, block)))
        return false;
    struct bin *bin = (struct bin *)((char *)thread->bins + route);
    /* Reading the mark of a cold block is the dearest step, so a bulk free looks ahead. */
    __builtin_prefetch((char *)block + bin->lookahead, 1);
    if (UNLIKELY(mark_says_free(block)))
        return false;
    return bin_push_block(bin, block, mark_of(block));
}

/* The header of a live block that would go to the calling thread's bins; else NULL. */
ALWAYS_INLINE struct slab *heap_try_find(const void *block)
{
    if (UNLIKELY(!segment_exists_nearby(block)))
        return NULL;
    const struct thread *thread = this_thread;
    struct slab *slab = slab_at(block);
    bool is_own = slab_route(slab, thread->key) < sizeof thread->bins;
    return LIKELY(is_own && slab_has_block_at(slab, block) && !mark_says_free(block)) ? slab : NULL;
}

/* ---- The rest ---- */

void *heap_alloc(size_t size);
void *heap_alloc_zeroed(size_t size);

/* `align` is a power of two. */
void *heap_alloc_aligned(size_t size, size_t align);

struct slab *heap_search(const void *address);
bool heap_is_free_in_bitmap(const struct slab *slab, const void *block) COLD;

/* The header of the block, object or chunk that starts at `address`, live or free; else NULL. */
ALWAYS_INLINE struct slab *heap_find(const void *address)
{
    if (LIKELY(segment_exists_nearby(address))) {
        struct slab *slab = slab_at(address);
        uintptr_t tag = slab_tag(slab);
        /* The others are large enough to have been lent to a pool. */
        if (LIKELY(tag < TAG_END && !(tag & (TAG_DEPOT | TAG_CLASSLESS)) &&
                   slab_has_block_at(slab, address)))
            return slab;
    }
    return heap_search(address);
}

/* Aborts if a block of malloc's is free. */
ALWAYS_INLINE void heap_check_live(const struct slab *slab, const void *block, const char *call)
{
    uintptr_t tag = slab_tag(slab);
    if (UNLIKELY(tag & TAG_CLASSLESS))
        return; /* it would have no header if it were free */
    if (UNLIKELY(((tag & TAG_HOLLOW) && heap_is_free_in_bitmap(slab, block)) ||
                 mark_says_free(block)))
        misuse_freed(call, block, slab_block_size(slab));
}

/* Frees a block of malloc's, after heap_check_live. */
void heap_free(struct slab *slab, void *block);

/* Whether realloc may leave a slab's block where it is. */
ALWAYS_INLINE bool heap_fits_snugly(size_t size, size_t block_size)
{
    return block_size - size <= max_size(block_size / 2, MALLOC_ALIGN - 1) && size <= block_size;
}

/* Resizes a live block of malloc's. On failure it is unchanged. `size` is not 0. */
void *heap_realloc(struct slab *slab, void *block, size_t size);

#endif
