/* Decides whether a block that carries a mark is really free. */
#include "core/malloc/malloc.h"
#include "core/thread/registry.h"

static bool is_in_holders_bin(const void *block, size_t class_index)
{
    struct thread *holder = registry_find(mark_holder(block));
    if (!holder)
        return false;
    lock_acquire(&holder->lock);
    bool is_there = bin_contains(&holder->bins[class_index], block);
    lock_release(&holder->lock);
    return is_there;
}

static bool is_in_bitmap(const struct slab *slab, const void *block)
{
    struct shelf *shelf = shelf_lock_of(slab);
    bool is_there = bitmap_test(slab->free_bits, slab_index_of(slab, block));
    shelf_unlock(shelf);
    return is_there;
}

bool malloc_is_free(const struct slab *slab, const void *block)
{
    /* In this order, since a block may be on its way from the bin to the bitmap. */
    return (mark_is_suspected(block, mark_secret) &&
            is_in_holders_bin(block, tag_class(slab_tag(slab)))) ||
           (!slab_is_large(slab) && is_in_bitmap(slab, block));
}
