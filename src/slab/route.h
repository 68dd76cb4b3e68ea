/* Routes: what `free` needs of a slab's header, copied to each unit in which a carved block of
 * malloc's starts. Wherever a route is missing or in doubt, the header and its cookie decide.
 *
 * A route gives the offset of the class's bin in any thread, and the low bits of the first block
 * that starts in the unit. Places in such a unit where a block would start, but none is carved,
 * carry marks. */
#ifndef SLAB_ROUTE_H
#define SLAB_ROUTE_H

#include "slab/slab.h"

/* Enters the carved blocks from number `from` on. */
void route_enter(const struct slab *slab, size_t from);
void route_enter_large(const struct slab *slab, size_t class_index);

/* Sends every free in the slab, or of the large block, to its header. */
void route_erase(const struct slab *slab);

/* The address is in a segment. */
ALWAYS_INLINE struct route *route_at(const void *address)
{
    char *shifted =
        (char *)segment_around(address) + segment_unit_of(address) * sizeof(struct route);
    KEEP_IN_REGISTER(shifted);
    return (struct route *)(shifted + offsetof(struct segment, routes));
}

/* As slab_has_block_at. An offset that is a multiple of the size maps to less than the reciprocal;
 * none does if that is 0. */
ALWAYS_INLINE bool route_has_block_at(const struct route *route, uint64_t reciprocal,
                                      const void *address)
{
    int16_t offset = (int16_t)((uintptr_t)address - GLANCE(route->block));
    return (uint64_t)offset * reciprocal < reciprocal;
}

#endif
