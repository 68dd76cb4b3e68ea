#include "core/thread/thread.h"

#include "core/pages/meta.h"

_Atomic size_t thread_running_count;

_Static_assert(offsetof(struct thread, bins) == CACHE_LINE, "class_bin_offset counts on it");

struct shelf *thread_shelf_locked(struct thread *thread, size_t class_index)
{
    struct shelf *shelf = &thread->shelves[class_index];
    if (!shelf->lock) {
        shelf->lock = thread->shelves_lock;
        shelf->retire = shelf_destroy_slab_no_purge;
        shelf->tag = class_index * TAG_CLASS_STEP;
        shelf->block_size = (uint32_t)class_size(class_index);
    }
    return shelf;
}

void thread_bind_bin(struct bin *bin, struct shelf *shelf)
{
    if (bin->shelf)
        return;
    bin->shelf = shelf;
    bin->width = BLOCK_WIDTH;
    bin->reciprocal = reciprocal_of(shelf->block_size);
}

struct shelf *thread_shelf(struct thread *thread, size_t class_index)
{
    struct bin *bin = &thread->bins[class_index];
    if (UNLIKELY(!bin->shelf)) {
        lock_acquire(thread->shelves_lock);
        thread_bind_bin(bin, thread_shelf_locked(thread, class_index));
        lock_release(thread->shelves_lock);
    }
    return bin->shelf;
}

struct bin *thread_magazine(struct thread *thread, size_t slot, struct shelf *shelf)
{
    if (slot >= thread->magazine_count) {
        size_t count = (size_t)2 << highest_bit(slot | 1);
        struct bin *grown = meta_grow(thread->magazines, thread->magazine_count * sizeof *grown,
                                      count * sizeof *grown);
        if (!grown)
            return NULL;
        thread->magazines = grown;
        thread->magazine_count = count;
    }
    struct bin *bin = &thread->magazines[slot];
    bin->shelf = shelf;
    bin->width = OBJECT_WIDTH;
    return bin;
}

void thread_drop_magazine(struct thread *thread, struct bin *bin)
{
    if (!bin->shelf)
        return;
    thread->budget_used -= (size_t)bin->capacity * bin->shelf->block_size;
    bin_dispose(bin);
}

static bool has_request_counts(const struct thread *thread)
{
    for (size_t i = 0; i < thread->magazine_count; i++)
        if (PEEK(thread->magazines[i].requests.allocations))
            return true;
    return false;
}

void thread_strip(struct thread *thread)
{
    for (size_t i = 0; i < thread_bin_count(thread); i++) {
        struct bin *bin = thread_bin(thread, i);
        if (bin->slots) {
            bin_drain(bin, 0);
            bin_free_slots(bin);
        }
    }
    thread->budget_used = 0;
    if (has_request_counts(thread))
        return; /* a pool's statistics need them */
    meta_free(thread->magazines, thread->magazine_count * sizeof(struct bin));
    thread->magazines = NULL;
    thread->magazine_count = 0;
}

void thread_flush(struct thread *thread, size_t from, size_t to)
{
    lock_acquire(thread->lock);
    to = min_size(to, thread_bin_count(thread));
    bool has_blocks = false;
    for (size_t i = from; i < to; i++) {
        if (bin_words(thread_bin(thread, i))) {
            bin_close(thread_bin(thread, i));
            has_blocks = true;
        }
    }
    if (has_blocks && thread != this_thread && thread->state == THREAD_RUNNING)
        barrier_by_system_call();
    for (size_t i = from; has_blocks && i < to; i++) {
        struct bin *bin = thread_bin(thread, i);
        if (PEEK(bin->bottom) != BIN_CLOSED)
            continue;
        bin_flush(bin);
        if (thread->is_open)
            bin_reopen(bin);
    }
    lock_release(thread->lock);
}
