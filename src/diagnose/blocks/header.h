/* A tracked block starts with a header, and the program gets an address further in:
 *
 *   | header | gap for alignment | red zone | the program's bytes | red zone | copy | rounding |
 *   ^ the engine's block                   ^ block + offset
 *
 * Only poisoned blocks have red zones, and only a cache's have a copy. The program's address starts
 * no block, so free's fast path turns it down without a test of its own; that is why tracked and
 * plain blocks can live side by side. */
#ifndef DIAGNOSE_BLOCKS_HEADER_H
#define DIAGNOSE_BLOCKS_HEADER_H

#include "core/slab/slab.h"
#include "diagnose/stack/stacks.h"

#define RED_ZONE_SIZE ((size_t)16)

enum header_flag {
    HEADER_POISONED = 1 << 0,
    HEADER_FREED = 1 << 1,
    HEADER_KEEPS_STATE = 1 << 2, /* an object of a cache, whose bytes must stay while it is free */
};

/* Which call allocated a block. The top two bits of the flags hold it. */
enum call_family { FAMILY_NOT_NOTED, FAMILY_MALLOC, FAMILY_NEW, FAMILY_NEW_ARRAY };

enum { HEADER_SIZE_BITS = 56, HEADER_FAMILY_SHIFT = 6 };

/* What a call that frees gives as the block's size, if it gives none. */
#define SIZE_NOT_STATED SIZE_MAX

struct block_header {
    uint64_t size : HEADER_SIZE_BITS; /* as asked for */
    uint64_t flags : 64 - HEADER_SIZE_BITS;
    uint32_t offset;
    uint32_t weight; /* from sampler_weigh */
    stack_id allocated_by, freed_by;
};

/* The cookie covers the header and its address. A header of malloc's is erased before the engine
 * gets its block back. */
struct sealed_header {
    _Atomic uintptr_t cookie;
    struct block_header header;
};

#define PLAIN_OFFSET sizeof(struct sealed_header)
#define POISONED_OFFSET (PLAIN_OFFSET + RED_ZONE_SIZE)

/* A block, and a copy of its header. */
struct tracked {
    struct slab *slab;
    char *block;
    struct block_header header;
};

/* False until the first header is written. Till then, no walk needs to look for one. */
extern HIDDEN _Atomic bool headers_exist;

/* A size that no block can have stays one. The mask lets the compiler see that it fits. */
#define HEADER_SIZE(size) \
    (min_size(size, 2 * RUN_SIZE_LIMIT) & (((size_t)1 << HEADER_SIZE_BITS) - 1))

static inline char *tracked_address(const struct tracked *tracked)
{
    return tracked->block + tracked->header.offset;
}

static inline enum call_family header_family(const struct block_header *header)
{
    return (enum call_family)(header->flags >> HEADER_FAMILY_SHIFT);
}

static inline void header_set_family(struct block_header *header, enum call_family family)
{
    header->flags |= (uint8_t)(family << HEADER_FAMILY_SHIFT);
}

static inline uintptr_t header_cookie(const void *block, const struct block_header *header)
{
    /* Any odd numbers would do; these are the fractional bits of the roots of 2, 3 and 5. */
    return cookie_secret ^ (uintptr_t)block ^
           ((uint64_t)header->size | (uint64_t)header->flags << HEADER_SIZE_BITS) *
               0x6a09e667f3bcc909U ^
           (header->offset | (uint64_t)header->weight << 32) * 0xbb67ae8584caa73bU ^
           (header->allocated_by | (uint64_t)header->freed_by << 32) * 0x3c6ef372fe94f82bU;
}

/* Writes the copy to the block. The release pairs with header_read. */
static inline void header_seal(const struct tracked *tracked)
{
    struct sealed_header *sealed = (struct sealed_header *)tracked->block;
    if (UNLIKELY(!PEEK(headers_exist)))
        POKE(headers_exist, true);
    sealed->header = tracked->header;
    atomic_store_explicit(&sealed->cookie, header_cookie(sealed, &tracked->header),
                          memory_order_release);
}

/* Fills in the copy, and returns whether it is genuine. */
static inline bool header_read(struct tracked *tracked)
{
    struct sealed_header *sealed = (struct sealed_header *)tracked->block;
    if (slab_block_size(tracked->slab) <= sizeof *sealed || (uintptr_t)sealed % sizeof(uintptr_t))
        return false;
    uintptr_t cookie = atomic_load_explicit(&sealed->cookie, memory_order_acquire);
    tracked->header = sealed->header;
    return cookie == header_cookie(sealed, &tracked->header);
}

/* Breaks the seal of a header that has been read. Of two threads that race, one gets false. */
static inline bool header_claim(const struct tracked *tracked)
{
    uintptr_t cookie = header_cookie(tracked->block, &tracked->header);
    return atomic_compare_exchange_strong(&((struct sealed_header *)tracked->block)->cookie,
                                          &cookie, 0);
}

static inline void header_erase(void *block)
{
    POKE(((struct sealed_header *)block)->cookie, 0);
}

/* Fills in `slab` and `block`, if this run is a slab with a carved block around the address. */
bool header_locate_in(struct run *run, const void *address, struct tracked *tracked);

/* The same for any run. Sure to succeed only for a tracked block's own address. */
bool header_locate(const void *address, struct tracked *tracked);

/* Fills in what the modes want to know of a new block: its stack, and its weight in the profile. */
void header_note_origin(struct block_header *header, const struct frame *caller);

#endif
