#include "objects/zone/marked.h"

#include "core/pages/pages.h"
#include "core/thread/decay.h"
#include "core/thread/registry.h"

_Static_assert(LENT_CLASS_COUNT <= 32, "a bit for each");
_Static_assert(BIN_COUNT *TAG_CLASS_STEP <= TAG_CLASS_END, "a lent class fits a tag");

static _Atomic uint32_t lent_classes;

void marked_begin(struct zone *zone)
{
    struct shelf *shelf = zone->shelves;
    if (shelf->block_size % MALLOC_ALIGN || shelf->block_size > CLASS_TABLE_LIMIT)
        return;
    for (size_t i = 0; i < LENT_CLASS_COUNT; i++) {
        uint32_t bit = (uint32_t)1 << i;
        if (atomic_fetch_or(&lent_classes, bit) & bit)
            continue;
        zone->slot = zone->fast_slot = NO_SLOT;
        zone->first_bin = CLASS_COUNT + i;
        zone->bin_offset = class_bin_offset(zone->first_bin);
        shelf->tag = zone->first_bin * TAG_CLASS_STEP;
        return;
    }
}

void marked_end(const struct zone *zone)
{
    lent_classes &= ~((uint32_t)1 << (zone->first_bin - CLASS_COUNT));
}

/* Every thread reads these words, so they are written only when they change. */
static void marked_move_home(struct zone *zone, const struct segment *segment)
{
    if (PEEK(zone->home_size) && PEEK(zone->home) == segment)
        return;
    POKE(zone->home, segment);
    POKE(zone->home_size, (size_t)(segment->data.end - (const char *)segment));
}

/* Stores up to `count` objects, marked as this thread's, and returns how many. */
static size_t marked_take_and_mark(struct zone *zone, const struct thread *thread, void **objects,
                                   size_t count, enum shortage *shortage)
{
    struct shelf *shelf = zone->shelves;
    size_t taken = 0;
    size_t carved = 0;
    lock_acquire(&zone->lock);
    *shortage = shelf_has_room(shelf) ? SHORT_OF_NOTHING : zone->kind->grow(zone, shelf);
    if (*shortage == SHORT_OF_NOTHING) {
        taken = shelf_take(shelf, objects, count);
        carved = taken ? 0 : shelf_carve(shelf, objects, count);
        *shortage = SHORT_OF_MEMORY; /* if it could not fill in a slab's holes */
    }
    if (taken + carved)
        marked_move_home(zone, segment_around(objects[0]));
    zone->fewest_free = min_size(zone->fewest_free, PEEK(shelf->free));
    lock_release(&zone->lock);
    for (size_t i = 0; i < taken + carved; i++)
        mark_write(objects[i], thread->mark_key);
    return taken + carved;
}

void *marked_alloc(struct zone *zone, enum shortage *shortage)
{
    struct thread *thread = registry_current();
    *shortage = SHORT_OF_MEMORY;
    if (UNLIKELY(!thread))
        return NULL;
    struct bin *bin = &thread->bins[zone->first_bin];
    void *object = malloc_pop_from(bin);
    if (object)
        return object; /* a mode has closed the fast path */

    decay_poll(thread);
    lock_acquire(thread->lock);
    thread_bind_bin(bin, zone->shelves);
    size_t wanted = thread_prepare_refill(thread, bin);
    if (wanted && !bin_words(bin))
        bin_reset(bin, marked_take_and_mark(zone, thread, bin->slots, wanted, shortage));
    /* Under the lock, so that no flush comes between. */
    object = malloc_pop_from(bin);
    if (!object && !wanted && marked_take_and_mark(zone, thread, &object, 1, shortage))
        mark_erase(object);
    lock_release(thread->lock);
    pages_purge_excess();
    return object;
}
