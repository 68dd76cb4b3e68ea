/* Decides whether a block that carries a mark is really free. */
#include "core/malloc/malloc.h"
#include "core/thread/registry.h"

static bool is_in_bin(struct thread *thread, const struct slab *slab, const void *block)
{
    if (!thread)
        return false;
    lock_acquire(thread->lock);
    bool is_there = bin_contains(&thread->bins[tag_class(slab_tag(slab))], block);
    lock_release(thread->lock);
    return is_there;
}

/* In the order in which a free block travels: from the bin of the thread that freed it to the
 * slab's bitmap, and from there to the bin of the slab's owner. */
bool malloc_is_free(const struct slab *slab, const void *block)
{
    bool is_marked = mark_is_suspected(block, mark_secret);
    if (is_marked && is_in_bin(registry_find(mark_holder(block)), slab, block))
        return true;
    if (slab_is_large(slab))
        return false;
    struct shelf *shelf = shelf_lock_of(slab);
    bool is_in_bitmap = bitmap_test(slab->free_bits, slab_index_of(slab, block));
    shelf_unlock(shelf);
    return is_in_bitmap ||
           (is_marked && !shelf->zone && is_in_bin(thread_of_shelf(shelf), slab, block));
}
