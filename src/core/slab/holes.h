/* Holes in slabs: free pages that are purged while some of their blocks live on.
 * The shelf's lock is held throughout. */
#ifndef CORE_SLAB_HOLES_H
#define CORE_SLAB_HOLES_H

#include "core/slab/shelf.h"

/* Settles one slab, the one that would be used last, and purges the pages on which no block is
 * taken. Returns their bytes, or a little for the search if there were none; 0 if all slabs were
 * settled. */
size_t holes_punch_one(struct shelf *shelf);

/* Likewise for the slabs that are still being carved. */
void holes_punch_fresh(struct shelf *shelf);

/* Both, for every slab. */
void holes_punch(struct shelf *shelf);

/* Fills in the holes of a slab, before it hands out blocks. Returns false at the limit. */
bool holes_fill(struct slab *slab);

static inline bool holes_have_taken_marks(const struct slab *slab)
{
    return slab->run.has_holes && !slab->states;
}

#endif
