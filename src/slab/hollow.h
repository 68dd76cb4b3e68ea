/* Hollow slabs: those whose free pages have been given back while some of their blocks live on.
 * The shelf's lock is held throughout. The pages still count against the limit, since the slab may
 * want them again at any time. */
#ifndef SLAB_HOLLOW_H
#define SLAB_HOLLOW_H

#include "slab/shelf.h"

/* Purges the pages on which no block is taken, in every slab. */
void hollow_out(struct shelf *shelf);

/* Makes a hollow slab ordinary again, before it hands out blocks. */
void hollow_fill(struct slab *slab);

/* Call when a slab ends. */
void hollow_forget(struct slab *slab);

/* Bytes that the account holds as resident, but are not. Needs no lock. */
size_t hollow_total_bytes(void);

static inline bool hollow_has_lost_marks(const struct slab *slab)
{
    return slab->hollow_bytes && !slab->states;
}

#endif
