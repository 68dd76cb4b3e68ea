/* Hollow slabs: those whose free pages have been given back while some of their blocks live on.
 * The shelf's lock is held throughout. */
#ifndef CORE_SLAB_HOLLOW_H
#define CORE_SLAB_HOLLOW_H

#include "core/slab/shelf.h"

/* Settles one slab, the one that would be used last, and purges the pages on which no block is
 * taken. Returns how many bytes were free in it; 0 if all were settled. */
size_t hollow_out_one(struct shelf *shelf);

/* Likewise for the slabs that are still being carved. */
void hollow_out_fresh(struct shelf *shelf);

/* Both, for every slab. */
void hollow_out(struct shelf *shelf);

/* Makes a hollow slab ordinary again, before it hands out blocks. Returns false at the limit. */
bool hollow_fill(struct slab *slab);

/* A running total of the bytes of the slabs filled. Needs no lock. */
size_t hollow_filled_bytes(void);

static inline bool hollow_has_lost_marks(const struct slab *slab)
{
    return slab->run.has_holes && !slab->states;
}

#endif
