/* Freeing, when the bin is full, or the block has no bin in the page map or no class. */
#include "core/malloc/malloc.h"
#include "core/pages/pages.h"
#include "core/thread/decay.h"
#include "core/thread/registry.h"

/* A new thread's first few frees are often of blocks that its creator allocated for it, next to
 * those for other threads. If it reused them, it would share cache lines with those threads. So
 * this many go straight back to their slabs. */
enum { GIFTS_RETURNED = 16 };

static void free_past_bins(struct slab *slab, void *block)
{
    if (!slab_is_large(slab))
        mark_write(block, mark_secret);
    bin_send_home(&block, 1);
}

/* `slab` is needed only for a class that a cache has borrowed (objects/zone/marked.h). */
static void make_room(struct thread *thread, size_t class_index, const struct slab *slab)
{
    lock_acquire(thread->lock);
    if (!slab || class_index < CLASS_COUNT)
        thread_shelf(thread, class_index);
    else
        thread_bind_bin(&thread->bins[class_index], PEEK(slab->shelf));
    thread_make_room(thread, &thread->bins[class_index]);
    lock_release(thread->lock);
}

static bool is_gift(struct thread *thread, const struct slab *slab, const struct bin *bin)
{
    if (bin->shelf || slab_is_large(slab) || thread->gifts >= GIFTS_RETURNED)
        return false;
    thread->gifts++;
    return true;
}

static void free_into_full_bin(struct thread *thread, struct slab *slab, void *block)
{
    size_t class_index = tag_class(slab_tag(slab));
    struct bin *bin = &thread->bins[class_index];
    if (!thread_is_attached(thread) || is_gift(thread, slab, bin)) {
        free_past_bins(slab, block);
        return;
    }
    make_room(thread, class_index, slab);
    if (!bin_push_block(bin, block, thread->mark_key))
        free_past_bins(slab, block);
}

/* Frees a large block that has no class, and sets up the bin for its size. Later blocks of that
 * size are then rounded up to the class, and can be cached. */
static void free_large_and_open_bin(struct thread *thread, struct slab *slab)
{
    size_t size = large_release(slab);
    if (size <= CLASS_SIZE_LIMIT && thread_is_attached(thread) &&
        !thread->bins[class_of(size)].capacity)
        make_room(thread, class_of(size), NULL);
}

/* A thread that starts by freeing a block has likely inherited more from the same owner. */
static struct thread *thread_that_owns(const struct slab *slab)
{
    /* The acquire pairs with shelf_add. */
    const struct shelf *shelf = atomic_load_explicit(&slab->shelf, memory_order_acquire);
    return shelf && !shelf->zone ? thread_of_shelf(shelf) : NULL;
}

void malloc_free(struct slab *slab, void *block)
{
    struct thread *thread = this_thread;
    uintptr_t tag = slab_tag(slab);
    if (!(tag & TAG_CLASSLESS) &&
        bin_push_block(&thread->bins[tag_class(tag)], block, thread->mark_key))
        return;
    if (!thread_is_attached(thread) && !registry_caller_has_exited() &&
        registry_attach(thread_that_owns(slab)))
        thread = this_thread;

    /* First, so that the run which this may free does not count as having lain idle. */
    decay_poll(thread);
    if (tag & TAG_CLASSLESS)
        free_large_and_open_bin(thread, slab);
    else
        free_into_full_bin(thread, slab, block);
    pages_purge_excess();
}
