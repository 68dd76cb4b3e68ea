/* A marked depot: a cache whose free objects need not keep their bytes, and so can carry malloc's
 * marks in place of state bytes. It borrows a class number from beyond malloc's own, and then has
 * all of malloc's fast paths: a bin at a fixed place in each thread, routes, and the same checks.
 * Its slabs have no TAG_DEPOT, and only their shelf tells them from malloc's. */
#ifndef DEPOT_MARKED_H
#define DEPOT_MARKED_H

#include "depot/depot.h"
#include "heap/heap.h"

/* ---- The fast paths. ---- */

/* False for a depot that is not marked, and for a stand-in, whose bins are shared. */
ALWAYS_INLINE bool marked_can_pop(const struct depot *depot, const struct thread *thread)
{
    return depot->bin_offset < PEEK(thread->fast_size_end);
}

/* NULL if the bin is empty. Unlike malloc, it leaves the check for a write after free to refills.
 */
ALWAYS_INLINE void *marked_pop(const struct depot *depot, struct thread *thread)
{
    struct bin *bin = thread_bin_at(thread, depot->bin_offset);
    KEEP_IN_REGISTER(bin);
    void **entry = bin_pop(bin, BLOCK_WIDTH);
    if (UNLIKELY(!entry))
        return NULL;
    struct marks *object = *entry;
    ASSUME(object != NULL);
    object->against_frees = 0;
    return object;
}

/* The route of an address in the depot's home, which spares a look at the table of segments; else
 * NULL. A stale home does no harm: if an object lies in it, so does a segment. */
ALWAYS_INLINE const struct route *marked_route_at_home(const struct depot *depot,
                                                       const void *address)
{
    const struct segment *home = PEEK(depot->home);
    size_t offset = (uintptr_t)address - (uintptr_t)home;
    if (UNLIKELY(offset >= PEEK(depot->home_size)))
        return NULL;
    const struct route *route = &home->routes[offset / UNIT_SIZE];
    KEEP_IN_REGISTER(route);
    ASSUME(route != NULL);
    return route;
}

/* These two free a live object of this depot if the bin has room. Otherwise they return false,
 * having done nothing. */
ALWAYS_INLINE bool marked_try_push(const struct depot *depot, const struct route *route,
                                   void *object)
{
    struct thread *thread = this_thread;
    size_t bin_offset = depot->bin_offset;
    struct bin *bin = thread_bin_at(thread, bin_offset);
    KEEP_IN_REGISTER(bin); /* and so it need not wait for the route */
    if (UNLIKELY(PEEK(route->bin_offset) != (uint16_t)bin_offset ||
                 !route_has_block_at(route, bin->reciprocal, object) ||
                 mark_is_suspected(object, thread->mark_key)))
        return false;
    return bin_push_block(bin, object, thread->mark_key);
}

ALWAYS_INLINE bool marked_try_free(const struct depot *depot, void *object)
{
    return LIKELY(segment_exists_nearby(object)) &&
           marked_try_push(depot, route_at(object), object);
}

/* ---- The rest ---- */

/* Marks a depot of one class that has magazines, before its first use. Does nothing if its blocks
 * do not suit marks, or if no class number is left. */
void marked_begin(struct depot *depot);

/* Gives the number back, once no thread has the bin. */
void marked_end(const struct depot *depot);

/* Call with the lock held, before any of its slabs goes: the segment may go too. */
static inline void marked_leave_home(struct depot *depot)
{
    if (PEEK(depot->home_size))
        POKE(depot->home_size, 0);
}

/* As depot_alloc. Objects are freed by heap_free. */
void *marked_alloc(struct depot *depot, enum shortage *shortage);

#endif
