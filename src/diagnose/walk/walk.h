/* Goes over the live blocks, by the slabs' bitmaps and states. It reads a block only for its
 * header, and only if there are headers. */
#ifndef DIAGNOSE_WALK_WALK_H
#define DIAGNOSE_WALK_WALK_H

#include "core/slab/shelf.h"
#include "diagnose/blocks/header.h"
#include "os/array.h"

typedef void slab_visitor(struct slab *slab, void *context);

/* Needs the shelves' lock. */
void walk_shelves(const struct shelf *shelves, size_t count, slab_visitor *visit, void *context);

/* A large block is a slab of one. */
static inline size_t walk_block_count(const struct slab *slab)
{
    return slab_is_large(slab) ? 1 : slab->carved;
}

/* A block of malloc's that is in a bin passes for live, until trim_threads. */
static inline bool walk_is_live(const struct slab *slab, size_t index)
{
    if (slab_is_large(slab))
        return true;
    return slab->states ? PEEK(slab->states[index]) == OBJECT_LIVE
                        : !bitmap_test(slab->free_bits, index);
}

/* Fills in `tracked` for a block that need not be a tracked one. Returns whether it has a header.
 */
bool walk_read_header(struct slab *slab, size_t index, struct tracked *tracked);

/* Live blocks of one size that lie side by side, as the program knows them. */
struct stretch {
    char *first;
    size_t block_size, count;
};

/* An array of stretches, for the caller to dispose of. Call with no lock held. */
struct array walk_list_stretches(void);

#endif
