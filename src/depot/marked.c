#include "depot/marked.h"

#include "pages/pages.h"
#include "thread/decay.h"
#include "thread/registry.h"

_Static_assert(LENT_CLASS_COUNT <= 32, "a bit for each");
_Static_assert(BIN_COUNT *TAG_CLASS_STEP <= TAG_CLASS_END, "a lent class fits a tag");

static _Atomic uint32_t lent_classes;

void marked_begin(struct depot *depot)
{
    struct shelf *shelf = depot->shelves;
    if (shelf->block_size % MALLOC_ALIGN || shelf->block_size > CLASS_TABLE_LIMIT)
        return;
    for (size_t i = 0; i < LENT_CLASS_COUNT; i++) {
        uint32_t bit = (uint32_t)1 << i;
        if (atomic_fetch_or(&lent_classes, bit) & bit)
            continue;
        depot->slot = depot->fast_slot = NO_SLOT;
        depot->first_bin = CLASS_COUNT + i;
        depot->bin_offset = class_bin_offset(depot->first_bin);
        shelf->tag = depot->first_bin * TAG_CLASS_STEP;
        return;
    }
}

void marked_end(const struct depot *depot)
{
    lent_classes &= ~((uint32_t)1 << (depot->first_bin - CLASS_COUNT));
}

/* Every thread reads these words, so they are written only when they change. */
static void move_home(struct depot *depot, const struct segment *segment)
{
    if (PEEK(depot->home_size) && PEEK(depot->home) == segment)
        return;
    POKE(depot->home, segment);
    POKE(depot->home_size, (size_t)(segment->data.end - (const char *)segment));
}

/* Stores up to `count` objects, marked as this thread's, and returns how many. */
static size_t take_and_mark(struct depot *depot, const struct thread *thread, void **objects,
                            size_t count, enum shortage *shortage)
{
    struct shelf *shelf = depot->shelves;
    size_t taken = 0;
    size_t carved = 0;
    lock_acquire(&depot->lock);
    *shortage = shelf_has_room(shelf) ? SHORT_OF_NOTHING : depot->kind->grow(depot, shelf);
    if (*shortage == SHORT_OF_NOTHING) {
        taken = shelf_take(shelf, objects, count);
        carved = taken ? 0 : shelf_carve(shelf, objects, count);
        *shortage = SHORT_OF_MEMORY; /* if it could not fill in a hollow slab */
    }
    if (taken + carved)
        move_home(depot, segment_around(objects[0]));
    depot->fewest_free = min_size(depot->fewest_free, PEEK(shelf->free));
    lock_release(&depot->lock);
    heap_mark_as_own(thread, objects, taken + carved, carved);
    return taken + carved;
}

void *marked_alloc(struct depot *depot, enum shortage *shortage)
{
    struct thread *thread = registry_current();
    *shortage = SHORT_OF_MEMORY;
    if (UNLIKELY(!thread))
        return NULL;
    struct bin *bin = &thread->bins[depot->first_bin];
    void *object = heap_pop_from(bin);
    if (object)
        return object; /* a mode has closed the fast path */

    decay_poll(thread);
    lock_acquire(&thread->lock);
    thread_bind_bin(bin, depot->shelves);
    size_t wanted = thread_prepare_refill(thread, bin);
    if (wanted && !bin_words(bin))
        bin_reset(bin, take_and_mark(depot, thread, bin->slots, wanted, shortage));
    /* Under the lock, so that no thief comes between. */
    object = heap_pop_from(bin);
    if (!object && !wanted && take_and_mark(depot, thread, &object, 1, shortage))
        (void)mark_erase(object);
    lock_release(&thread->lock);
    pages_settle();
    return object;
}
