/* Allocation, when the bin is empty or the block is large. */
#include "heap/heap.h"
#include "heap/large.h"
#include "thread/decay.h"
#include "thread/registry.h"

#include <string.h>

/* Up to this size, clearing a block costs less than asking whether its pages are fresh. */
#define ALWAYS_CLEAR_LIMIT (16 * KIB)

/* Blocks that have been used come before untouched ones, and an orphaned slab's before a new
 * slab's. A mere handful is topped up, or a producer would soon be back for the next handful. */
static size_t take_or_carve(struct shelf *shelf, void **blocks, size_t count)
{
    if (PEEK(shelf->free) <= count / 2)
        registry_adopt_slab(shelf);
    size_t carved = 0;
    if (PEEK(shelf->free) <= count / 2) {
        struct slab_plan plan = {class_align(tag_class(shelf->tag)), SIZE_MAX, true, 1};
        if (shelf->fresh.first || shelf_grow(shelf, &plan))
            carved = shelf_carve(shelf, blocks, count - PEEK(shelf->free));
    }
    size_t total = carved + shelf_take(shelf, blocks + carved, count - carved);
    /* Each allocation reads its block's mark. Asked for together, the cache misses overlap. */
    for (size_t i = total; i > carved; i--)
        prefetch_for_write((uintptr_t)blocks[i - 1]);
    return total;
}

static void *refill_from_slabs(struct thread *thread, size_t class_index)
{
    struct bin *bin = &thread->bins[class_index];
    void *block = NULL;
    lock_acquire(&thread->lock);
    struct shelf *shelf = thread_shelf(thread, class_index);
    size_t wanted = thread_prepare_refill(thread, bin);
    bin->lookahead = 0;
    if (wanted && !bin_words(bin))
        bin_reset(bin, take_or_carve(shelf, bin->slots, wanted));
    /* Under the lock, so that no thief comes between. */
    block = heap_pop(thread, class_index);
    if (!block && !wanted && take_or_carve(shelf, &block, 1))
        heap_unmark(block);
    lock_release(&thread->lock);
    return block;
}

static NOINLINE void *alloc_large(struct thread *thread, const struct run_request *request)
{
    decay_poll(thread);
    return large_alloc(thread, request);
}

static NOINLINE void *alloc_for_empty_bin(size_t size, size_t class_index)
{
    struct thread *thread = registry_current();
    if (UNLIKELY(!thread))
        return NULL;
    if (size > large_threshold() && class_index < PLAIN_CLASS_COUNT) {
        thread->bins[class_index].overflows = 0;
        return alloc_large(thread, &(struct run_request){.size = size, .use = USE_BLOCK});
    }
    decay_poll(thread);
    return refill_from_slabs(thread, class_index);
}

ALWAYS_INLINE void *alloc_from_class(size_t size, size_t class_index)
{
    struct thread *thread = this_thread;
    void *block = LIKELY(thread_is_attached(thread)) ? heap_pop(thread, class_index) : NULL;
    return block ? block : alloc_for_empty_bin(size, class_index);
}

void *heap_alloc(size_t size)
{
    if (LIKELY(size <= CLASS_SIZE_LIMIT))
        return alloc_from_class(size, class_of(size));
    return alloc_large(this_thread, &(struct run_request){.size = size, .use = USE_BLOCK});
}

void *heap_alloc_zeroed(size_t size)
{
    struct thread *thread = registry_current();
    if (UNLIKELY(!thread))
        return NULL;
    void *block = NULL;
    if (size <= ALWAYS_CLEAR_LIMIT)
        block = heap_alloc(size);
    else if (size <= CLASS_SIZE_LIMIT)
        block = heap_pop(thread, class_of(size));
    if (block)
        return memset(block, 0, size);
    return alloc_large(thread, &(struct run_request){size, 0, USE_BLOCK, true});
}

void *heap_alloc_aligned(size_t size, size_t align)
{
    size_t class_index = class_of_aligned(size, align);
    if (class_index != NO_CLASS)
        return alloc_from_class(round_up(max_size(size, 1), align), class_index);
    return alloc_large(this_thread, &(struct run_request){size, align, USE_BLOCK, false});
}
