/* Allocation, when the bin is empty or the block is large. */
#include "core/malloc/malloc.h"
#include "core/pages/pages.h"
#include "core/pages/policy.h"
#include "core/thread/decay.h"
#include "core/thread/registry.h"
#include "core/thread/spare.h"

#include <string.h>

/* Up to this size, clearing a block costs less than asking whether its pages are fresh. */
#define ALWAYS_CLEAR_LIMIT (16 * KIB)

/* Marking a block touches its page. So while the heap is still small (policy_is_young), a refill
 * carves no more than this. */
#define YOUNG_CARVE_LIMIT (4 * KIB)

static size_t carve(struct shelf *shelf, void **blocks, size_t count)
{
    if (policy_is_young())
        count = min_size(count, YOUNG_CARVE_LIMIT / shelf->block_size + 1);
    return shelf_carve(shelf, blocks, count);
}

/* Prefers blocks that have been used to untouched ones, and another thread's spare slab to a new
 * one. If the shelf has only a few free blocks, it carves more as well; otherwise a thread whose
 * blocks others free would need a refill every few calls. Returns how many it stored; the first
 * `*carved` of them are untouched. */
static size_t take_or_carve(struct shelf *shelf, void **blocks, size_t count, size_t *carved)
{
    shelf_lock(shelf);
    bool has_adopted = PEEK(shelf->free) <= count / 2 && spare_adopt(shelf, count / 2);
    *carved = 0;
    if (PEEK(shelf->free) <= count / 2) {
        struct slab_plan plan = {class_align(tag_class(shelf->tag)), SIZE_MAX, true, 1};
        if (shelf->fresh.first || (!has_adopted && shelf_grow(shelf, &plan)))
            *carved = carve(shelf, blocks, count - PEEK(shelf->free));
    }
    size_t total = *carved + shelf_take(shelf, blocks + *carved, count - *carved);
    spare_unlock(shelf);
    return total;
}

/* A block that has been used still has its mark, so only the untouched ones are written to. That
 * catches a free of one, and brings it into the cache just before the program needs it. */
static size_t take_and_mark(struct thread *thread, struct shelf *shelf, void **blocks, size_t count)
{
    size_t carved;
    count = take_or_carve(shelf, blocks, count, &carved);
    while (carved--)
        mark_write(blocks[carved], thread->mark_key);
    return count;
}

static void *refill_from_slabs(struct thread *thread, size_t class_index)
{
    struct bin *bin = &thread->bins[class_index];
    lock_acquire(thread->lock);
    struct shelf *shelf = thread_shelf(thread, class_index);
    size_t wanted = thread_prepare_refill(thread, bin);
    bin->lookahead = 0;
    if (wanted && !bin_words(bin))
        bin_reset(bin, take_and_mark(thread, shelf, bin->slots, wanted));
    /* Under the lock, so that no flush comes between. */
    void *block = malloc_pop_from(bin);
    if (!block && !wanted && take_and_mark(thread, shelf, &block, 1))
        mark_erase(block);
    lock_release(thread->lock);
    pages_purge_excess();
    return block;
}

static NOINLINE void *alloc_large(struct thread *thread, const struct run_request *request)
{
    decay_poll_before_taking(thread, request->size);
    return large_alloc(thread, request);
}

static NOINLINE void *alloc_for_empty_bin(size_t size, size_t class_index)
{
    struct thread *thread = registry_current();
    if (UNLIKELY(!thread))
        return NULL;
    decay_poll_before_taking(thread, size);
    void *block = malloc_pop_from(&thread->bins[class_index]);
    if (block)
        return block; /* it was only the countdown */
    if (size <= large_threshold() || class_index >= PLAIN_CLASS_COUNT)
        return refill_from_slabs(thread, class_index);
    thread->bins[class_index].overflows = 0;
    return large_alloc(thread, &(struct run_request){.size = size, .use = USE_BLOCK});
}

ALWAYS_INLINE void *alloc_from_class(size_t size, size_t class_index)
{
    struct thread *thread = this_thread;
    void *block = LIKELY(thread_is_attached(thread)) ? malloc_pop(thread, class_index) : NULL;
    return block ? block : alloc_for_empty_bin(size, class_index);
}

void *malloc_alloc(size_t size)
{
    if (LIKELY(size <= CLASS_SIZE_LIMIT))
        return alloc_from_class(size, class_of(size));
    return alloc_large(this_thread, &(struct run_request){.size = size, .use = USE_BLOCK});
}

void *malloc_alloc_zeroed(size_t size)
{
    struct thread *thread = registry_current();
    if (UNLIKELY(!thread))
        return NULL;
    void *block = NULL;
    if (size <= ALWAYS_CLEAR_LIMIT)
        block = malloc_alloc(size);
    else if (size <= CLASS_SIZE_LIMIT)
        block = malloc_pop(thread, class_of(size));
    if (block)
        return memset(block, 0, size);
    return alloc_large(thread,
                       &(struct run_request){.size = size, .use = USE_BLOCK, .zeroed = true});
}

void *malloc_alloc_aligned(size_t size, size_t align)
{
    size_t class_index = class_of_aligned(size, align);
    if (class_index != NO_CLASS)
        return alloc_from_class(round_up(max_size(size, 1), align), class_index);
    return alloc_large(this_thread,
                       &(struct run_request){.size = size, .align = align, .use = USE_BLOCK});
}
