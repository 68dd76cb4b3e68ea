#include "inspect/walk.h"

#include "depot/directory.h"
#include "pages/pages.h"
#include "reclaim/trim.h"
#include "thread/registry.h"

static bool is_live(const struct slab *slab, size_t index)
{
    return slab->states ? PEEK(slab->states[index]) == OBJECT_LIVE
                        : !bitmap_test(slab->free_bits, index);
}

static void list_slab(struct array *stretches, const struct slab *slab)
{
    for (size_t end = 0; end < slab->carved; end++) {
        size_t first = end;
        while (end < slab->carved && is_live(slab, end))
            end++;
        if (end > first)
            array_push(stretches,
                       &(struct stretch){slab_block(slab, first), slab->block_size, end - first});
    }
}

static void list_shelves(struct array *stretches, struct lock *lock, const struct shelf *shelves,
                         size_t count)
{
    lock_acquire(lock);
    for (const struct shelf *shelf = shelves; shelf < shelves + count; shelf++) {
        const struct list *lists[] = {&shelf->partial, &shelf->fresh, &shelf->full};
        for (size_t i = 0; i < COUNT(lists); i++)
            LIST_FOR_EACH (link, lists[i])
                list_slab(stretches, slab_of_link(link));
    }
    lock_release(lock);
}

static void list_thread(struct thread *thread, void *stretches)
{
    list_shelves(stretches, &thread->lock, thread->shelves, CLASS_COUNT);
}

static void list_depot(struct depot *depot, void *stretches)
{
    if (!depot->is_single_thread)
        list_shelves(stretches, &depot->lock, depot->shelves, depot->class_count);
}

static void list_if_large(struct run *run, void *stretches)
{
    const struct slab *slab = (const struct slab *)run;
    uintptr_t tag = slab_tag(slab);
    if (tag < TAG_END && !(tag & TAG_DEPOT) && slab_is_large(slab))
        array_push(stretches, &(struct stretch){run->start, run_size(run), 1});
}

struct array walk_list_stretches(void)
{
    struct array stretches = {.item_size = sizeof(struct stretch)};
    trim_threads(); /* or the blocks in bins would pass for live */
    registry_for_each(list_thread, &stretches);
    directory_for_each(list_depot, &stretches);
    pages_for_each_run(list_if_large, &stretches);
    return stretches;
}
