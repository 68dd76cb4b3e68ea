/* Freeing, when the bin is full, or the block is another thread's or has no class. */
#include "heap/heap.h"
#include "pages/pages.h"
#include "thread/decay.h"
#include "thread/outbox.h"
#include "thread/registry.h"

struct slab *heap_search(const void *address)
{
    struct slab *slab = (struct slab *)pages_find(address);
    return slab && slab_tag(slab) < TAG_END && slab_has_block_at(slab, address) ? slab : NULL;
}

bool heap_is_free_in_bitmap(const struct slab *slab, const void *block)
{
    struct shelf *shelf = shelf_lock_of(slab);
    bool is_free = bitmap_test(slab->free_bits, slab_index_of(slab, block));
    shelf_unlock(shelf);
    return is_free;
}

static void free_past_bins(struct slab *slab, void *block)
{
    if (slab_is_large(slab)) {
        slab_release_large(slab);
        return;
    }
    mark_write(block, mark_of(block));
    outbox_send(&block, 1);
}

static void make_room(struct thread *thread, size_t class_index)
{
    struct bin *bin = &thread->bins[class_index];
    lock_acquire(&thread->lock);
    if (PEEK(thread_shelf(thread, class_index)->slabs) && bin->overflows)
        bin_learn_order(bin);
    thread_make_room(thread, bin);
    lock_release(&thread->lock);
}

static void free_into_full_bin(struct thread *thread, struct slab *slab, void *block)
{
    size_t class_index = tag_class(slab_tag(slab));
    struct bin *bin = &thread->bins[class_index];
    make_room(thread, class_index);
    if (!bin_push_block(bin, block, mark_of(block)))
        free_past_bins(slab, block);
}

/* The block fits none of this thread's bins, but the next ones of its size will. */
static void free_large_and_open_bin(struct thread *thread, struct slab *slab)
{
    size_t size = run_size(&slab->run);
    slab_release_large(slab);
    if (size <= CLASS_SIZE_LIMIT && thread_is_attached(thread) &&
        !thread->bins[class_of(size)].capacity)
        make_room(thread, class_of(size));
}

static void free_into_full_outbox(struct thread *thread, struct slab *slab, void *block)
{
    if (!thread_is_attached(thread))
        thread = registry_caller_has_exited() ? NULL : registry_attach();
    if (!thread) {
        free_past_bins(slab, block);
        return;
    }
    outbox_flush(&thread->outbox, block, slab->block_size);
}

void heap_free(struct slab *slab, void *block)
{
    struct thread *thread = this_thread;
    uintptr_t route = slab_route(slab, thread->key);
    bool is_own = route < sizeof thread->bins;
    if (is_own && bin_push_block(&thread->bins[tag_class(route)], block, mark_of(block)))
        return;
    if (!is_own && !slab_is_large(slab) && outbox_push(&thread->outbox, block, slab->block_size))
        return;

    /* First, so that the run which this may free does not count as having lain idle. */
    decay_poll(thread);
    if (is_own)
        free_into_full_bin(thread, slab, block);
    else if (slab_is_large(slab))
        free_large_and_open_bin(thread, slab);
    else
        free_into_full_outbox(thread, slab, block);
}
