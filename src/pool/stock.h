/* Where a pool's slabs come from, and go to when they are empty: the page provider, or a fixed
 * stock that is made at creation and then needs no system call. The pool's lock guards it. */
#ifndef POOL_STOCK_H
#define POOL_STOCK_H

#include "depot/depot.h"

struct stock {
    /* Constant; the pool fills these in. */
    size_t slab_size; /* a multiple of UNIT_SIZE and of `align` */
    size_t align;
    size_t slab_limit;

    /* Statistics read these two from any thread, also where there is no lock. */
    _Atomic size_t in_use;  /* slabs on shelves, and those in `given` */
    _Atomic bool has_spare; /* for a stock that is not fixed */

    struct list given; /* whole slabs that the program has taken, with a cookie of 0 */
    /* Empty slabs, with a cookie of 0. A stock that is not fixed keeps the last one, lest a single
     * chunk that comes and goes make a slab each time. */
    struct list spare;

    /* Constant, and only for a fixed stock. */
    char *ledgers;
    size_t ledger_size; /* of each slab: enough for the smallest class */
    char *lent;         /* the caller's memory, or NULL */
    struct slab *lent_headers;
};

/* Makes every slab now: in `lent`, or if that is NULL from the page provider. Returns 0, EINVAL or
 * ENOMEM; after a failure, call stock_dispose. */
int stock_fix(struct stock *stock, void *lent, size_t smallest_block, bool should_touch);

/* Every slab has been returned. */
void stock_dispose(struct stock *stock);

/* Adds a slab to the shelf. */
enum shortage stock_supply(struct stock *stock, struct shelf *shelf);

/* Gives the program a whole slab, until stock_dispose. */
enum shortage stock_give(struct stock *stock, void **start);

/* Takes back a slab that is on no shelf. */
void stock_return(struct stock *stock, struct slab *slab);

/* Releases the spare slab, unless the stock is fixed. Returns the bytes. */
size_t stock_shrink(struct stock *stock);

/* The header of the lent slab that contains `address`, or NULL. Needs no lock. */
static inline struct slab *stock_find_lent(const struct stock *stock, const void *address)
{
    size_t offset = (uintptr_t)address - (uintptr_t)stock->lent;
    if (!stock->lent || offset >= stock->slab_limit * stock->slab_size)
        return NULL;
    return &stock->lent_headers[offset / stock->slab_size];
}

static inline bool stock_is_fixed(const struct stock *stock)
{
    return stock->ledgers != NULL;
}

#endif
