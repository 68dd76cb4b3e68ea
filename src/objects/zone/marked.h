/* A marked zone: a cache whose free objects need not keep their bytes, and so can carry malloc's
 * marks in place of state bytes. It borrows a class number from beyond malloc's own, and then has
 * all of malloc's fast paths: a bin at a fixed place in each thread, entries in the page map, and
 * the same checks. Its slabs have no TAG_ZONE, and only their shelf tells them from malloc's. */
#ifndef OBJECTS_ZONE_MARKED_H
#define OBJECTS_ZONE_MARKED_H

#include "core/malloc/malloc.h"
#include "objects/zone/zone.h"

/* ---- The fast paths ---- */

/* False for a zone that is not marked, and for a stand-in, whose bins are shared. */
ALWAYS_INLINE bool marked_can_pop(const struct zone *zone, const struct thread *thread)
{
    return zone->bin_offset < GLANCE(thread->fast_size_end);
}

/* NULL if the bin is empty. */
ALWAYS_INLINE void *marked_pop(const struct zone *zone, struct thread *thread)
{
    return malloc_pop_from(thread_bin_at(thread, zone->bin_offset));
}

/* The zone's home is the segment of its latest refill. For an address in it, this returns the page
 * map's entry without a look at the table of segments; otherwise NULL. `home` may be out of date,
 * which is safe: if a live object lies in that range, a segment is mapped there. */
ALWAYS_INLINE const struct page_map_entry *marked_entry_at_home(const struct zone *zone,
                                                                const void *address)
{
    const struct segment *home = PEEK(zone->home);
    size_t offset = (uintptr_t)address - (uintptr_t)home;
    if (UNLIKELY(offset >= PEEK(zone->home_size)))
        return NULL;
    const struct page_map_entry *entry = &home->page_map[offset / UNIT_SIZE];
    KEEP_IN_REGISTER(entry);
    ASSUME(entry != NULL);
    return entry;
}

/* These two free a live object of this zone if the bin has room. Otherwise they return false,
 * having done nothing. */
ALWAYS_INLINE bool marked_try_push(const struct zone *zone, const struct page_map_entry *entry,
                                   void *object)
{
    struct thread *thread = this_thread;
    size_t bin_offset = zone->bin_offset;
    struct bin *bin = thread_bin_at(thread, bin_offset);
    KEEP_IN_REGISTER(bin); /* and so it need not wait for the entry */
    if (UNLIKELY(PEEK(entry->bin_offset) != (uint16_t)bin_offset ||
                 !page_map_has_block_at(entry, bin->reciprocal, object) ||
                 mark_is_suspected(object, thread->mark_key)))
        return false;
    return bin_push_block(bin, object, thread->mark_key);
}

ALWAYS_INLINE bool marked_try_free(const struct zone *zone, void *object)
{
    return LIKELY(segment_exists_nearby(object)) &&
           marked_try_push(zone, page_map_at(object), object);
}

/* ---- The rest ---- */

/* Marks a zone of one class that has magazines, before its first use. Does nothing if its blocks
 * do not suit marks, or if no class number is left. */
void marked_begin(struct zone *zone);

/* Gives the number back, once no thread has the bin. */
void marked_end(const struct zone *zone);

/* Call with the lock held, before any of its slabs goes: the segment may go too. */
static inline void marked_leave_home(struct zone *zone)
{
    if (PEEK(zone->home_size))
        POKE(zone->home_size, 0);
}

/* As zone_alloc. Objects are freed by malloc_free. */
void *marked_alloc(struct zone *zone, enum shortage *shortage);

#endif
