/* A tracked block starts with a label, and the program gets an address further in:
 *
 *   | label | gap for alignment | red zone | the program's bytes | red zone | copy | rounding |
 *   ^ the engine's block                   ^ block + offset
 *
 * Only painted blocks have red zones, and only a cache's have a copy. The program's address starts
 * no block, so free's fast path turns it down without a test of its own; that is why tracked and
 * plain blocks can live side by side. */
#ifndef DIAGNOSE_BLOCKS_LABEL_H
#define DIAGNOSE_BLOCKS_LABEL_H

#include "core/slab/slab.h"
#include "diagnose/stack/stacks.h"

#define RED_ZONE_SIZE ((size_t)16)

enum label_flag {
    LABEL_PAINTED = 1 << 0,
    LABEL_FREED = 1 << 1,
    LABEL_KEEPS_STATE = 1 << 2, /* an object of a cache, whose bytes must stay while it is free */
};

/* Which call allocated a block. The top two bits of the flags hold it. */
enum call_family { FAMILY_NOT_NOTED, FAMILY_MALLOC, FAMILY_NEW, FAMILY_NEW_ARRAY };

enum { LABEL_SIZE_BITS = 56, LABEL_FAMILY_SHIFT = 6 };

/* What a call that frees gives as the block's size, if it gives none. */
#define SIZE_NOT_STATED SIZE_MAX

struct label {
    uint64_t size : LABEL_SIZE_BITS; /* as asked for */
    uint64_t flags : 64 - LABEL_SIZE_BITS;
    uint32_t offset;
    uint32_t weight; /* from sampler_weigh */
    stack_id allocated_by, freed_by;
};

/* The cookie covers the label and its address. A label of malloc's is erased before the engine gets
 * its block back. */
struct sealed_label {
    _Atomic uintptr_t cookie;
    struct label label;
};

#define PLAIN_OFFSET sizeof(struct sealed_label)
#define PAINTED_OFFSET (PLAIN_OFFSET + RED_ZONE_SIZE)

/* A block, and a copy of its label. */
struct tracked {
    struct slab *slab;
    char *block;
    struct label label;
};

/* False until the first label is written. Till then, no walk needs to look for one. */
extern HIDDEN _Atomic bool labels_exist;

/* A size that no block can have stays one. The mask lets the compiler see that it fits. */
#define LABEL_SIZE(size) (min_size(size, 2 * RUN_SIZE_LIMIT) & (((size_t)1 << LABEL_SIZE_BITS) - 1))

static inline char *tracked_address(const struct tracked *tracked)
{
    return tracked->block + tracked->label.offset;
}

static inline enum call_family label_family(const struct label *label)
{
    return (enum call_family)(label->flags >> LABEL_FAMILY_SHIFT);
}

static inline void label_set_family(struct label *label, enum call_family family)
{
    label->flags |= (uint8_t)(family << LABEL_FAMILY_SHIFT);
}

static inline uintptr_t label_cookie(const void *block, const struct label *label)
{
    /* Any odd numbers would do; these are the fractional bits of the roots of 2, 3 and 5. */
    return cookie_secret ^ (uintptr_t)block ^
           ((uint64_t)label->size | (uint64_t)label->flags << LABEL_SIZE_BITS) *
               0x6a09e667f3bcc909U ^
           (label->offset | (uint64_t)label->weight << 32) * 0xbb67ae8584caa73bU ^
           (label->allocated_by | (uint64_t)label->freed_by << 32) * 0x3c6ef372fe94f82bU;
}

/* Writes the copy to the block. The release pairs with label_read. */
static inline void label_seal(const struct tracked *tracked)
{
    struct sealed_label *sealed = (struct sealed_label *)tracked->block;
    if (UNLIKELY(!PEEK(labels_exist)))
        POKE(labels_exist, true);
    sealed->label = tracked->label;
    atomic_store_explicit(&sealed->cookie, label_cookie(sealed, &tracked->label),
                          memory_order_release);
}

/* Fills in the copy, and returns whether it is genuine. */
static inline bool label_read(struct tracked *tracked)
{
    struct sealed_label *sealed = (struct sealed_label *)tracked->block;
    if (slab_block_size(tracked->slab) <= sizeof *sealed || (uintptr_t)sealed % sizeof(uintptr_t))
        return false;
    uintptr_t cookie = atomic_load_explicit(&sealed->cookie, memory_order_acquire);
    tracked->label = sealed->label;
    return cookie == label_cookie(sealed, &tracked->label);
}

/* Breaks the seal of a label that has been read. Of two threads that race, one gets false. */
static inline bool label_claim(const struct tracked *tracked)
{
    uintptr_t cookie = label_cookie(tracked->block, &tracked->label);
    return atomic_compare_exchange_strong(&((struct sealed_label *)tracked->block)->cookie, &cookie,
                                          0);
}

static inline void label_erase(void *block)
{
    POKE(((struct sealed_label *)block)->cookie, 0);
}

/* Fills in `slab` and `block`, if this run is a slab with a carved block around the address. */
bool label_locate_in(struct run *run, const void *address, struct tracked *tracked);

/* The same for any run. Sure to succeed only for a tracked block's own address. */
bool label_locate(const void *address, struct tracked *tracked);

/* Fills in what the modes want to know of a new block: its stack, and its weight in the profile. */
void label_note_origin(struct label *label, const struct frame *caller);

#endif
