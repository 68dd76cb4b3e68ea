/* How a cache gives back what is free. */
#include "core/pages/meta.h"
#include "core/slab/holes.h"
#include "objects/cache/cache.h"
#include "objects/zone/marked.h"

/* The objects that can be borrowed from a slab even when there is no memory for a list. */
enum { SHORT_LIST = 256 };

static void destruct(const slab_cache_t *cache, char *block)
{
    cache->options.destruct(block + cache->offset, cache->options.context);
}

/* ---- The reserve ---- */

/* The objects that count toward the reserve. Without a destructor, hardly any goes back to raw. */
static size_t ready_in(const slab_cache_t *cache, const struct slab *slab)
{
    if (!cache->options.destruct || !cache->options.reserve_objects)
        return slab->carved;
    size_t count = 0;
    for (size_t i = 0; i < slab->carved; i++)
        count += PEEK(slab->states[i]) != OBJECT_RAW;
    return count;
}

/* How many may go. Needs the lock. */
static size_t surplus_of(const slab_cache_t *cache)
{
    const struct shelf *shelf = cache->zone.shelves;
    size_t ready = cache_carved_count(cache);
    if (cache->options.destruct && cache->options.reserve_objects)
        LIST_FOR_EACH (link, &shelf->partial)
            ready -= slab_of_link(link)->carved - ready_in(cache, slab_of_link(link));
    return excess_over(ready, cache->options.reserve_objects);
}

/* ---- Empty slabs ---- */

/* Moves empty slabs, with up to `most` objects, to `empties`. Needs the lock. */
static void unshelve_empty_slabs(slab_cache_t *cache, size_t most, struct list *empties)
{
    struct shelf *shelf = cache->zone.shelves;
    for (struct link *next = shelf->partial.first; next;) {
        struct slab *slab = slab_of_link(next);
        next = next->next;
        size_t ready = slab_is_empty(slab) ? ready_in(cache, slab) : SIZE_MAX;
        if (ready > most)
            continue;
        most -= ready;
        marked_leave_home(&cache->zone);
        shelf_remove(shelf, slab);
        list_push_back(empties, &slab->run.link);
    }
}

/* All the destructors run before any slab goes, since objects may refer to each other. */
size_t cache_release_slabs(const slab_cache_t *cache, struct list *slabs)
{
    LIST_FOR_EACH (link, slabs) {
        const struct slab *slab = slab_of_link(link);
        for (size_t i = 0; cache->options.destruct && i < slab->carved; i++)
            if (PEEK(slab->states[i]) != OBJECT_RAW)
                destruct(cache, slab_block(slab, i));
    }
    size_t bytes = 0;
    for (struct link *link; (link = list_pop(slabs));) {
        bytes += run_size(&slab_of_link(link)->run);
        shelf_destroy_slab(slab_of_link(link));
    }
    return bytes;
}

void cache_decay(slab_cache_t *cache)
{
    struct shelf *shelf = cache->zone.shelves;
    struct list empties = {0};
    if (cache->options.destruct)
        return;
    shelf_lock(shelf);
    size_t idle = min_size(cache->zone.fewest_free, surplus_of(cache));
    /* If nothing has come or gone, the last search left nothing to find. */
    if (idle && (cache->zone.fewest_free != cache->free_when_searched ||
                 PEEK(shelf->free) != cache->free_when_searched)) {
        bool is_whole_search = cache->zone.fewest_free == PEEK(shelf->free);
        unshelve_empty_slabs(cache, idle, &empties);
        cache->free_when_searched = is_whole_search ? PEEK(shelf->free) : 0;
    }
    cache->zone.fewest_free = PEEK(shelf->free);
    shelf_unlock(shelf);
    cache_release_slabs(cache, &empties);
}

/* ---- Free objects among live ones ---- */

static bool has_constructed_free_object(const struct slab *slab)
{
    for (size_t i = 0; i < slab->carved; i++)
        if (bitmap_test(slab->free_bits, i) && PEEK(slab->states[i]) != OBJECT_RAW)
            return true;
    return false;
}

/* Destructs up to `most` free objects of the first partial slab, and returns how many. The lock is
 * released meanwhile, so they are borrowed from the shelf, which keeps the slab from going. */
static size_t destruct_in_first_slab(slab_cache_t *cache, size_t most)
{
    struct shelf *shelf = cache->zone.shelves;
    struct slab *slab = shelf_first_slab(shelf);
    void *short_list[SHORT_LIST];
    size_t list_size = slab->free_count * sizeof(void *);
    void **long_list = slab->free_count > SHORT_LIST ? meta_alloc(list_size) : NULL;
    void **objects = long_list ? long_list : short_list;
    size_t count = shelf_take(
        shelf, objects, long_list ? slab->free_count : min_size(slab->free_count, SHORT_LIST));
    cache->zone.borrowers++;
    shelf_unlock(shelf);

    size_t done = 0;
    for (size_t i = 0; i < count && done < most; i++) {
        object_state_t *state = zone_state_of(slab, objects[i]);
        if (PEEK(*state) == OBJECT_RAW)
            continue;
        destruct(cache, objects[i]);
        POKE(*state, OBJECT_RAW);
        done++;
    }

    shelf_lock(shelf);
    shelf_put(shelf, slab, objects, count, BLOCK_WIDTH);
    if (cache->zone.borrowers) /* a destructor may have forked */
        cache->zone.borrowers--;
    meta_free(long_list, list_size);
    return done;
}

/* Each slab has its turn at the front of the list, and then goes to the back. */
static void destruct_in_partial_slabs(slab_cache_t *cache)
{
    struct shelf *shelf = cache->zone.shelves;
    shelf_lock(shelf);
    size_t surplus = surplus_of(cache);
    size_t turns = 0;
    LIST_FOR_EACH (link, &shelf->partial)
        turns++;
    for (; turns && surplus && shelf->partial.first; turns--) {
        struct slab *slab = shelf_first_slab(shelf);
        if (has_constructed_free_object(slab) && shelf_make_ready(shelf)) {
            surplus -= destruct_in_first_slab(cache, surplus);
        } else {
            shelf_remove(shelf, slab);
            shelf_add(shelf, slab);
        }
    }
    shelf_unlock(shelf);
}

/* In the objects on the shelf; raw ones have none. Needs the lock. */
static bool has_no_bytes_to_keep(const slab_cache_t *cache)
{
    if (!cache->options.destruct)
        return cache->options.flags & SLAB_NO_KEEP;
    LIST_FOR_EACH (link, &cache->zone.shelves->partial)
        if (has_constructed_free_object(slab_of_link(link)))
            return false;
    return true;
}

size_t cache_shrink(slab_cache_t *cache)
{
    struct shelf *shelf = cache->zone.shelves;
    struct list empties = {0};
    zone_drain(&cache->zone);
    shelf_lock(shelf);
    unshelve_empty_slabs(cache, surplus_of(cache), &empties);
    shelf_unlock(shelf);
    /* While the empty slabs are still there, for destructors that look at their kin. */
    if (cache->options.destruct)
        destruct_in_partial_slabs(cache);
    size_t bytes = cache_release_slabs(cache, &empties);
    shelf_lock(shelf);
    if (!cache->options.reserve_objects && has_no_bytes_to_keep(cache))
        holes_punch(shelf);
    shelf_unlock(shelf);
    return bytes;
}
