/* A shelf: one owner's slabs of one block size. Threads, caches and pools all keep their slabs on
 * shelves. Every call needs the shelf's lock, unless it says otherwise. */
#ifndef CORE_SLAB_SHELF_H
#define CORE_SLAB_SHELF_H

#include "core/slab/slab.h"
#include "os/lock.h"

/* Invariants: a slab is on `partial` if it has a free block, else on `fresh` if it has one to
 * carve, else on `full`; taken + free == the sum of the slabs' `carved`. The slabs at the end of
 * `partial` are settled: they have not changed since holes were last punched in them. */
struct shelf {
    /* Constant. */
    struct lock *lock; /* the owner's; NULL if one thread alone uses the shelf */
    /* Disposes of a slab that has become empty and left the shelf. If NULL, empty slabs stay. */
    void (*retire)(struct slab *slab);
    struct zone *zone; /* the owner, unless that is a thread */
    uintptr_t tag;     /* of its slabs */
    uint32_t block_size;

    uint32_t color; /* counts the slabs made */
    struct list partial, fresh, full;
    struct link *first_settled;
    size_t settled_free; /* in blocks */
    size_t peak_bytes;

    /* As core/thread/spare.c last saw it. */
    size_t loose_bytes;
    bool is_lender;

    /* Statistics read these without the lock. */
    _Atomic size_t slabs, bytes;
    _Atomic size_t capacity, taken, free; /* in blocks; `taken` includes those in threads' bins */
};

/* How to lay out a new slab. */
struct slab_plan {
    size_t align; /* of each block; it divides the block size */
    size_t most_bytes;
    bool is_colored;
    size_t fewest_blocks; /* if `most_bytes` allows */
};

/* Makes a slab and shelves it. Its size follows that of the shelf, so that a class in light use
 * costs little. Returns false if there is no memory, or no room in `most_bytes`. */
bool shelf_grow(struct shelf *shelf, const struct slab_plan *plan);

/* Frees the run and the side metadata of a slab that is on no shelf. Needs no lock. The second
 * leaves pages_purge_excess to the caller. */
void shelf_destroy_slab(struct slab *slab);
void shelf_destroy_slab_no_purge(struct slab *slab);

/* The next slab's colour: the offset of its first block, given the bytes that its blocks leave. */
size_t shelf_next_color(struct shelf *shelf, size_t slack, size_t align);

void shelf_add(struct shelf *shelf, struct slab *slab);
void shelf_remove(struct shelf *shelf, struct slab *slab);

/* Any one slab, a usable one if there is one; or NULL. */
struct slab *shelf_first_slab(const struct shelf *shelf);

/* Settles the last slab that is not, and returns it; or NULL. */
struct slab *shelf_settle_last(struct shelf *shelf);

/* Fills in the holes of the shelf's first slab, if it has any, so that shelf_take or shelf_carve
 * will get a block. The shelf must have room. Returns false if those pages would pass the
 * `limit`. */
bool shelf_make_ready(struct shelf *shelf);

/* Stores up to `count` blocks that have been used before, in a bin's order: the last is to be
 * handed out first. Returns how many. At the `limit` that may be fewer than the shelf has. */
size_t shelf_take(struct shelf *shelf, void **blocks, size_t count);

/* Likewise, blocks that have not. */
size_t shelf_carve(struct shelf *shelf, void **blocks, size_t count);

/* As slab_put. The slab may then be retired. */
size_t shelf_put(struct shelf *shelf, struct slab *slab, void *const *blocks, size_t count,
                 size_t stride);

/* Whether the shelf could hand out a block without growing. Needs no lock, and is then a hint. */
static inline bool shelf_has_room(const struct shelf *shelf)
{
    return PEEK(shelf->taken) < PEEK(shelf->capacity);
}

static inline void shelf_lock(const struct shelf *shelf)
{
    if (shelf->lock)
        lock_acquire(shelf->lock);
}

static inline void shelf_unlock(const struct shelf *shelf)
{
    if (shelf->lock)
        lock_release(shelf->lock);
}

/* Locks the shelf of a slab in which the caller holds a block, and returns it. A large block has
 * none. */
struct shelf *shelf_lock_of(const struct slab *slab);

/* One of the slab's blocks is being lent to a pool, whose first chunk will have the same address.
 * From now on, the fast paths leave this slab's addresses to owner_of. Takes the lock itself. */
void slab_end_shortcuts(struct slab *slab);

#endif
