#include "diagnose/walk/walk.h"

#include "core/pages/pages.h"
#include "core/thread/registry.h"
#include "diagnose/guard/guard.h"
#include "objects/zone/directory.h"
#include "os/maps.h"
#include "reclaim/trim.h"

void walk_shelves(const struct shelf *shelves, size_t count, slab_visitor *visit, void *context)
{
    for (const struct shelf *shelf = shelves; shelf < shelves + count; shelf++) {
        const struct list *lists[] = {&shelf->partial, &shelf->fresh, &shelf->full};
        for (size_t i = 0; i < COUNT(lists); i++)
            LIST_FOR_EACH (link, lists[i])
                visit(slab_of_link(link), context);
    }
}

bool walk_read_header(struct slab *slab, size_t index, struct tracked *tracked)
{
    /* A large block's `first` changes with no lock held, after it has moved. */
    char *block = slab_is_large(slab) ? slab->run.start + slab->color : slab_block(slab, index);
    *tracked = (struct tracked){.slab = slab, .block = block};
    /* The first page of a plain block is the program's, which may have made it a guard. */
    bool has_own_page =
        (uintptr_t)block % SMALLEST_PAGE_SIZE == 0 && slab_block_size(slab) >= SMALLEST_PAGE_SIZE;
    return headers_exist && (!has_own_page || maps_is_readable((uintptr_t)block)) &&
           header_read(tracked);
}

static void walk_list_block(struct array *stretches, char *block, size_t size)
{
    struct stretch *last = stretches->count ? array_at(stretches, stretches->count - 1) : NULL;
    if (last && last->block_size == size && last->first + last->count * size == block)
        last->count++;
    else
        array_push(stretches, &(struct stretch){block, size, 1});
}

static void list_slab(struct slab *slab, void *stretches)
{
    for (size_t i = 0; i < walk_block_count(slab); i++) {
        if (!walk_is_live(slab, i))
            continue;
        struct tracked tracked;
        if (!walk_read_header(slab, i, &tracked))
            walk_list_block(stretches, tracked.block, slab_block_size(slab));
        else if (!(tracked.header.flags & HEADER_FREED))
            walk_list_block(stretches, tracked_address(&tracked), tracked.header.size);
    }
}

static void list_thread(struct thread *thread, void *stretches)
{
    lock_acquire(&thread->shelves_lock);
    walk_shelves(thread->shelves, CLASS_COUNT, list_slab, stretches);
    lock_release(&thread->shelves_lock);
}

static void list_shelf(const struct shelf *shelf, size_t cached, void *stretches)
{
    (void)cached;
    walk_shelves(shelf, 1, list_slab, stretches);
}

static void list_zone(struct zone *zone, void *stretches)
{
    if (zone->is_single_thread)
        return;
    lock_acquire(&zone->lock);
    zone_for_each_shelf(zone, list_shelf, stretches);
    lock_release(&zone->lock);
}

static void list_if_large(struct run *run, void *stretches)
{
    struct slab *slab = (struct slab *)run;
    if (slab_tag(slab) < TAG_END && slab_is_large(slab))
        list_slab(slab, stretches);
}

static void walk_list_guarded(const struct tracked *tracked, void *stretches)
{
    walk_list_block(stretches, tracked->block, tracked->header.size);
}

struct array walk_list_stretches(void)
{
    struct array stretches = {.item_size = sizeof(struct stretch)};
    trim_threads();
    registry_for_each(list_thread, &stretches);
    directory_for_each(list_zone, &stretches);
    pages_for_each_run(list_if_large, &stretches);
    guard_for_each_block(walk_list_guarded, &stretches);
    return stretches;
}
