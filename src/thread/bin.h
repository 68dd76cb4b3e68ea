/* A bin: a stack of free blocks of one shelf, which its owner pushes and pops with no lock and no
 * atomic read-modify-write.
 *
 * Another thread can still empty it while the owner sleeps or runs. The owner lowers `top` and then
 * reads `bottom`; the thief raises `bottom` and then reads `top`. With a barrier on both sides at
 * least one sees the other's write, and os_barrier_all_threads lets the thief pay for both.
 *
 *   slots: | stolen ... | cached ... | room ... | allocated, but beyond the budget |
 *          0            ^ bottom     ^ top      ^ end                              ^ allocated
 *
 * The lock of the thread guards every call but push and pop. */
#ifndef THREAD_BIN_H
#define THREAD_BIN_H

#include "slab/shelf.h"

/* Words in an entry. A block of malloc's is its address; an object is followed by its state's. */
enum { BLOCK_WIDTH = 1, OBJECT_WIDTH = 2 };

/* The most blocks in a bin: enough that a refill or a drain is spread thin. */
enum { BIN_BLOCK_LIMIT = 256 };

/* A pool's allocations, and the bytes that they asked for. */
struct tally {
    _Atomic uint64_t allocations, requested_bytes;
};

/* All zeros is a bin that is both empty and full. Positions are in words. */
struct bin {
    _Alignas(
        TAG_CLASS_STEP) _Atomic uint32_t top; /* the owner's; its releases pair with bin_steal */
    _Atomic uint32_t bottom;                  /* `floor`, or UINT32_MAX while closed */
    uint32_t end;
    uint32_t floor;
    void **slots;
    struct shelf *shelf; /* NULL until the bin is first used */
    struct tally tally;  /* the owner's */
    uint32_t allocated;
    uint8_t width;
    uint8_t overflows; /* in a row, with no refill between; stops at 2 */
};

/* Returns the entry, or NULL if there is none. */
ALWAYS_INLINE void **bin_pop(struct bin *bin, uint32_t width)
{
    uint32_t top = PEEK(bin->top);
    atomic_store_explicit(&bin->top, top - width, memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
    if (UNLIKELY(top <= PEEK(bin->bottom))) {
        atomic_store_explicit(&bin->top, top, memory_order_release);
        return NULL;
    }
    void **entry = bin->slots + (top - width);
    ASSUME(entry != NULL);
    return entry;
}

/* Returns the lowest of `words`, which is at most `top`; or NULL if there are fewer. */
static inline void **bin_pop_many(struct bin *bin, uint32_t words)
{
    uint32_t top = PEEK(bin->top);
    atomic_store_explicit(&bin->top, top - words, memory_order_release);
    atomic_signal_fence(memory_order_seq_cst);
    if (LIKELY(top - words >= PEEK(bin->bottom)))
        return bin->slots + (top - words);
    atomic_store_explicit(&bin->top, top, memory_order_release);
    return NULL;
}

/* Makes the entries below `top` visible; the caller has filled them in. */
ALWAYS_INLINE void bin_publish(struct bin *bin, size_t top)
{
    atomic_store_explicit(&bin->top, (uint32_t)top, memory_order_release);
}

/* Marks a block and pushes it. Returns false, having done neither, if the bin is full. */
ALWAYS_INLINE bool bin_push_block(struct bin *bin, void *block, uintptr_t mark)
{
    uint32_t top = PEEK(bin->top);
    if (UNLIKELY(top >= bin->end))
        return false;
    bin->slots[top] = block;
    mark_write(block, mark);
    bin_publish(bin, top + BLOCK_WIDTH);
    return true;
}

ALWAYS_INLINE bool bin_push_object(struct bin *bin, void *object, object_state_t *state)
{
    uint32_t top = PEEK(bin->top);
    if (UNLIKELY(top >= bin->end))
        return false;
    void **entry = bin->slots + top;
    entry[0] = object;
    entry[1] = (void *)state;
    POKE(*state, OBJECT_FREE);
    bin_publish(bin, top + OBJECT_WIDTH);
    return true;
}

/* The words in use. Exact for the owner; for others it may be a moment old. */
static inline size_t bin_words(const struct bin *bin)
{
    /* A pop that is about to fail has put `top` below the floor for a moment. */
    int32_t words = (int32_t)(atomic_load_explicit(&bin->top, memory_order_acquire) - bin->floor);
    return words > 0 ? (size_t)words : 0;
}

static inline size_t bin_count(const struct bin *bin)
{
    return bin->shelf ? bin_words(bin) / bin->width : 0;
}

static inline size_t bin_capacity(const struct bin *bin)
{
    return bin->width == OBJECT_WIDTH ? bin->end / OBJECT_WIDTH : bin->end;
}

/* The capacity that comes after the present one; the same if the bin is as wide as it may be. */
size_t bin_next_capacity(const struct bin *bin);

/* Owner only. The bin is empty, or the capacity no smaller than before. May fail to grow. */
bool bin_set_capacity(struct bin *bin, size_t capacity);

/* Owner only. Gives all but the newest `keep` blocks back to the shelf, and closes the gap that a
 * thief has left. `held` is the lock that the caller has, if any. */
void bin_drain(struct bin *bin, size_t keep, const struct lock *held);

/* Frees the slots, forgetting what is in them, and leaves all zeros. */
void bin_dispose(struct bin *bin);

/* The thief's side: close, then os_barrier_all_threads, then steal; or reopen if that failed. */
void bin_close(struct bin *bin);
void bin_steal(struct bin *bin, const struct lock *held);
void bin_reopen(struct bin *bin);

#endif
