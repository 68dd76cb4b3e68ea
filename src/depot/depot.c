/* A depot's beginning and end, and what looks at all threads' magazines. */
#include "depot/directory.h"
#include "depot/marked.h"
#include "pages/meta.h"
#include "thread/registry.h"

#include <slabmalloc.h>
#include <string.h>

_Static_assert((DEPOT_CLASS_LIMIT - 1) * TAG_CLASS_STEP < TAG_CLASS_END, "a class fits a tag");

/* Cuts a long name between characters, if it is UTF-8. */
void depot_set_name(struct depot *depot, const char *name)
{
    name = name ? name : "";
    size_t length = strnlen(name, DEPOT_NAME_SIZE - 1);
    for (int cut = 0; cut < 3 && length && ((unsigned char)name[length] & 0xc0) == 0x80; cut++)
        length--;
    memcpy(depot->name, name, length);
    depot->name[length] = '\0';
}

static void free_tables(struct depot *depot)
{
    meta_free(depot->shelves, depot->class_count * sizeof(struct shelf));
    meta_free(depot->bins, depot->class_count * sizeof(struct bin));
}

bool depot_open(struct depot *depot, const struct depot_kind *kind, const char *name,
                size_t class_count, unsigned flags, bool is_inspected)
{
    bool is_cached = !(flags & SLAB_NO_THREAD_CACHE);
    depot->kind = kind;
    depot->class_count = class_count;
    depot->is_single_thread = flags & SLAB_SINGLE_THREAD;
    depot->is_inspected = is_inspected;
    depot_set_name(depot, name);

    bool wants_bins = is_cached && depot->is_single_thread;
    depot->shelves = meta_alloc(class_count * sizeof(struct shelf));
    depot->bins = wants_bins ? meta_alloc(class_count * sizeof(struct bin)) : NULL;
    if (!depot->shelves || (wants_bins && !depot->bins) || !directory_reserve(depot)) {
        free_tables(depot);
        return false;
    }
    uintptr_t tag = tag_of_owner(depot->number) | TAG_DEPOT;
    depot->key = cookie_secret ^ tag;
    depot->slot = is_cached && !depot->is_single_thread ? depot->number : NO_SLOT;
    depot->first_bin = depot->slot == NO_SLOT ? NO_SLOT : BIN_COUNT + depot->slot;
    depot->bin_offset = SIZE_MAX;
    depot->fast_slot = is_inspected ? NO_SLOT : depot->slot;
    depot->fast_bins = is_inspected ? NULL : depot->bins;
    for (size_t i = 0; i < class_count; i++) {
        depot->shelves[i].lock = depot->is_single_thread ? NULL : &depot->lock;
        depot->shelves[i].depot = depot;
        depot->shelves[i].tag = tag | i * TAG_CLASS_STEP;
    }
    return true;
}

/* The thread has stopped using the depot, so its fast paths are not on these magazines. */
static void drop_magazines(struct thread *thread, void *context)
{
    const struct depot *depot = context;
    lock_acquire(&thread->lock);
    if (depot_is_marked(depot)) /* with no states, only its shelf can count what is live */
        bin_drain(thread_bin(thread, depot->first_bin), 0);
    size_t end = min_size(depot->first_bin + depot->class_count, thread_bin_count(thread));
    for (size_t i = depot->first_bin; i < end; i++)
        thread_drop_magazine(thread, thread_bin(thread, i));
    lock_release(&thread->lock);
}

static size_t clear_shelf(struct shelf *shelf, struct list *slabs)
{
    size_t live = 0;
    shelf_lock(shelf);
    for (struct slab *slab; (slab = shelf_first_slab(shelf));) {
        live += slab->states ? 0 : slab->carved - slab->free_count;
        for (size_t i = 0; slab->states && i < slab->carved; i++)
            live += PEEK(slab->states[i]) == OBJECT_LIVE;
        shelf_remove(shelf, slab);
        list_push_back(slabs, &slab->run.link);
    }
    shelf_unlock(shelf);
    return live;
}

size_t depot_clear(struct depot *depot, struct list *slabs)
{
    if (depot->first_bin != NO_SLOT)
        registry_for_each(drop_magazines, depot);
    for (size_t i = 0; depot->bins && i < depot->class_count; i++)
        bin_dispose(&depot->bins[i]);
    size_t live = 0;
    for (size_t i = 0; i < depot->class_count; i++)
        live += clear_shelf(&depot->shelves[i], slabs);
    return live;
}

size_t depot_close(struct depot *depot, struct list *slabs)
{
    directory_hide(depot);
    size_t live = depot_clear(depot, slabs);
    depot->is_closed = true;
    return live;
}

void depot_dispose(struct depot *depot)
{
    if (depot_is_marked(depot))
        marked_end(depot);
    directory_release(depot);
    lock_thaw(&depot->lock); /* if a fork handler is destroying it, the fork no longer will */
    free_tables(depot);
}

static void rob_magazines(struct thread *thread, void *context)
{
    const struct depot *depot = context;
    thread_rob(thread, depot->first_bin, depot->first_bin + depot->class_count);
}

void depot_drain(struct depot *depot)
{
    if (depot->first_bin != NO_SLOT)
        registry_for_each(rob_magazines, depot);
    for (size_t i = 0; depot->bins && i < depot->class_count; i++)
        bin_drain(&depot->bins[i], 0);
}

void depot_await_borrowers(struct depot *depot)
{
    /* Bounded, since the borrower's destructor may be what is allocating. */
    enum { MOST_NAPS = 50, NAP_MS = 2 };
    uint32_t borrowers;
    for (int naps = 0; naps < MOST_NAPS && (borrowers = depot->borrowers); naps++)
        futex_wait(&depot->borrowers, borrowers, NAP_MS);
}

void depot_for_each_shelf(const struct depot *depot, depot_shelf_visitor *visit, void *context)
{
    if (depot->kind->for_each_shelf) {
        depot->kind->for_each_shelf(depot, visit, context);
        return;
    }
    for (size_t i = 0; i < depot->class_count; i++)
        visit(&depot->shelves[i], depot->bins ? bin_peek_words(&depot->bins[i]) / OBJECT_WIDTH : 0,
              context);
}

struct canvass {
    size_t bin_index;
    struct depot_census census;
};

static void count_bin(struct depot_census *census, const struct bin *bin)
{
    /* A single-threaded depot has no lock, yet any thread may report on it. */
    census->cached += bin_peek_words(bin) / OBJECT_WIDTH;
    census->allocations += PEEK(bin->tally.allocations);
    census->requested_bytes += PEEK(bin->tally.requested_bytes);
}

static void count_magazine(struct thread *thread, void *context)
{
    struct canvass *canvass = context;
    lock_acquire(&thread->lock);
    if (canvass->bin_index < BIN_COUNT)
        canvass->census.cached += bin_count(&thread->bins[canvass->bin_index]);
    else if (canvass->bin_index < thread_bin_count(thread))
        count_bin(&canvass->census, thread_bin(thread, canvass->bin_index));
    lock_release(&thread->lock);
}

struct depot_census depot_take_census(const struct depot *depot, size_t class_index)
{
    struct canvass canvass = {.bin_index = depot->first_bin + class_index};
    struct depot_census *census = &canvass.census;
    if (depot->first_bin != NO_SLOT)
        registry_for_each(count_magazine, &canvass);
    if (depot->bins)
        count_bin(census, &depot->bins[class_index]);

    const struct shelf *shelf = &depot->shelves[class_index];
    shelf_lock(shelf);
    size_t taken = PEEK(shelf->taken);
    census->slabs = PEEK(shelf->slabs);
    census->bytes = PEEK(shelf->bytes);
    census->capacity = PEEK(shelf->capacity);
    shelf_unlock(shelf);
    census->cached = min_size(census->cached, taken);
    census->live = taken - census->cached;
    return *census;
}
