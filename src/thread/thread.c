#include "thread/thread.h"

#include "pages/meta.h"

_Atomic size_t thread_running_count;

struct shelf *thread_shelf(struct thread *thread, size_t class_index)
{
    struct shelf *shelf = &thread->shelves[class_index];
    if (UNLIKELY(!shelf->lock)) {
        shelf->lock = &thread->lock;
        shelf->retire = shelf_destroy_slab;
        shelf->tag = (thread->key ^ cookie_secret) | class_index * TAG_CLASS_STEP;
        shelf->block_size = (uint32_t)class_size(class_index);
        thread->bins[class_index].shelf = shelf;
        thread->bins[class_index].width = BLOCK_WIDTH;
    }
    return shelf;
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

static bool has_tallies(const struct thread *thread)
{
    for (size_t i = 0; i < thread->magazine_count; i++)
        if (PEEK(thread->magazines[i].tally.allocations))
            return true;
    return false;
}

void thread_strip(struct thread *thread)
{
    for (size_t i = 0; i < thread_bin_count(thread); i++) {
        struct bin *bin = thread_bin(thread, i);
        if (bin->slots) {
            bin_drain(bin, 0, &thread->lock);
            bin_free_slots(bin);
        }
    }
    thread->budget_used = 0;
    if (has_tallies(thread))
        return; /* a pool's statistics need them */
    meta_free(thread->magazines, thread->magazine_count * sizeof(struct bin));
    thread->magazines = NULL;
    thread->magazine_count = 0;
}

void thread_rob(struct thread *thread, size_t from, size_t to)
{
    lock_acquire(&thread->lock);
    to = min_size(to, thread_bin_count(thread));
    bool has_loot = false;
    for (size_t i = from; i < to; i++) {
        if (bin_words(thread_bin(thread, i))) {
            bin_close(thread_bin(thread, i));
            has_loot = true;
        }
    }
    bool has_no_rival = thread == this_thread || thread->state != THREAD_RUNNING;
    bool is_safe = has_loot && (has_no_rival || os_barrier_all_threads());
    for (size_t i = from; has_loot && i < to; i++) {
        struct bin *bin = thread_bin(thread, i);
        if (PEEK(bin->bottom) != BIN_CLOSED)
            continue;
        if (is_safe)
            bin_steal(bin, &thread->lock);
        else
            bin_reopen(bin);
    }
    lock_release(&thread->lock);
}
