/* The messages of the default checks. */
#include "core/pages/pages.h"
#include "core/slab/slab.h"
#include "os/output.h"

#include <string.h>

#define RERUN "rerun with SLABMALLOC_OPTIONS=debug"

void misuse_freed(const char *call, const void *block, size_t size)
{
    if (strcmp(call, "free") == 0)
        os_fatal("double free of %p (%zu-byte block); " RERUN " to see who freed it first", block,
                 size);
    os_fatal("%s of freed block %p (%zu-byte block); " RERUN " to see who freed it", call, block,
             size);
}

struct surroundings {
    const char *address;
    const char *block; /* the one around the address, or NULL */
    size_t size;
};

static void find_surrounding_block(struct run *run, void *context)
{
    struct surroundings *found = context;
    const struct slab *slab = (const struct slab *)run;
    if (slab_tag(slab) >= TAG_END || found->address < slab->first)
        return;
    found->size = slab_block_size(slab);
    const char *block = found->address - (size_t)(found->address - slab->first) % found->size;
    if (slab_has_block_at(slab, block))
        found->block = block;
}

void misuse_not_a_block(const char *call, const void *address)
{
    struct surroundings found = {.address = address};
    bool is_in_run = pages_visit_run_at(address, find_surrounding_block, &found);
    if (found.block && found.block != address)
        os_fatal("%s of interior pointer %p (%zu bytes into the %zu-byte block at %p); pass the "
                 "address that the allocation returned",
                 call, address, (size_t)(found.address - found.block), found.size,
                 (const void *)found.block);
    if (is_in_run || segment_exists(address))
        os_fatal(
            "%s of %p, where no block is allocated: a double free or an invalid pointer; " RERUN
            " to see which",
            call, address);
    os_fatal(
        "%s of foreign pointer %p: invalid, not from this allocator, or a double free of a very "
        "large block; " RERUN " to see the caller",
        call, address);
}

void misuse_damaged(const void *block)
{
    os_fatal("damaged free list at %p (%zu-byte block): written after free, or overrun by its "
             "neighbour; " RERUN " to see who freed it",
             block, slab_block_size(slab_at(block)));
}
