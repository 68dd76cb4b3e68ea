/* Where a pool's slabs come from, and go to when they are empty: the page provider, or a fixed
 * stock that is made at creation and then needs no system call. The pool's lock guards it.
 *
 * A class of large chunks joins several slabs into one. How many is its span. */
#ifndef OBJECTS_POOL_STOCK_H
#define OBJECTS_POOL_STOCK_H

#include "objects/pool/region.h"
#include "objects/zone/zone.h"

struct stock {
    /* Constant; the pool fills these in. */
    size_t slab_size; /* a multiple of UNIT_SIZE and of `align` */
    size_t align;
    size_t slab_limit;
    bool joins_slabs;

    /* Statistics read these two from any thread, also where there is no lock. */
    _Atomic size_t in_use;  /* slabs on shelves, each by its span, and those in `given` */
    _Atomic bool has_spare; /* for a stock that is not fixed */

    struct list given; /* whole slabs that the program has taken, with a cookie of 0 */
    /* Empty slabs outside a region, with a cookie of 0. A stock that is not fixed keeps the last
     * one, lest a single chunk that comes and goes make a slab each time. */
    struct list spare;

    /* Only for a fixed stock. */
    char *side_metadata;
    size_t side_size; /* of each slab: enough for any class */
    struct region region;
};

/* Makes every slab now: in `lent`, or if that is NULL from the page provider, and then spans must
 * be 1. Returns 0, EINVAL or ENOMEM; after a failure, call stock_dispose. */
int stock_fix(struct stock *stock, void *lent, size_t most_blocks, bool should_touch);

/* Every slab has been returned. */
void stock_dispose(struct stock *stock);

/* Adds a slab to the shelf. */
enum shortage stock_supply(struct stock *stock, struct shelf *shelf, size_t span);

/* Gives the program a whole slab, until stock_dispose. */
enum shortage stock_give(struct stock *stock, void **start);

/* Takes back a slab that is on no shelf, and may still have live chunks. */
void stock_return(struct stock *stock, struct slab *slab, size_t span);

/* Releases the spare slab, unless the stock is fixed. Returns the bytes. */
size_t stock_shrink(struct stock *stock);

static inline bool stock_is_fixed(const struct stock *stock)
{
    return stock->side_metadata != NULL;
}

#endif
