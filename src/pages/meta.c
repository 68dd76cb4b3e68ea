/* Small pieces are cut from slices of address space and recycled by size; they never go back to
 * the OS. Large pieces are mappings. */
#include "pages/meta.h"

#include "os/memory.h"
#include "pages/account.h"
#include "pages/run.h"

#include <string.h>

#define SLICE_SIZE (256 * KIB)
#define PIECE_SIZE_LIMIT (32 * KIB) /* wastes at most an eighth of a slice */
enum { PIECE_STEPS = 57 };          /* log_step_of(PIECE_SIZE_LIMIT / CACHE_LINE) + 1 */

struct piece {
    struct piece *next;
};

static struct lock lock;
static struct piece *recycled[PIECE_STEPS];
static struct range uncut;

/* The first step whose pieces hold `size`. */
static size_t step_for(size_t size)
{
    return log_step_of((size - 1) / CACHE_LINE) + 1;
}

static void *cut_piece(size_t size)
{
    if (range_size(uncut) < size) {
        char *slice = os_map(SLICE_SIZE, 0);
        if (!slice)
            return NULL;
        uncut = (struct range){slice, slice + SLICE_SIZE};
    }
    account_charge_metadata(size);
    uncut.start += size;
    return uncut.start - size;
}

static void *map_piece(size_t size)
{
    void *memory = os_map(size, 0);
    if (memory)
        account_charge_metadata(size);
    return memory;
}

void *meta_alloc(size_t size)
{
    if (size > PIECE_SIZE_LIMIT)
        return map_piece(round_up(size, os_page_size()));

    size_t step = step_for(size);
    lock_acquire(&lock);
    struct piece *old = recycled[step];
    if (old)
        recycled[step] = old->next;
    void *memory = old ? old : cut_piece(log_step_start(step) * CACHE_LINE);
    lock_release(&lock);
    if (old)
        old->next = NULL;
    return memory;
}

/* Cleared now, since the search for leaks would take the addresses in it for references. */
static void recycle(struct piece *piece, size_t size)
{
    size_t step = step_for(size);
    memset(piece, 0, size);
    lock_acquire(&lock);
    piece->next = recycled[step];
    recycled[step] = piece;
    lock_release(&lock);
}

void meta_free(void *memory, size_t size)
{
    if (!memory)
        return;
    if (size <= PIECE_SIZE_LIMIT) {
        recycle(memory, size);
        return;
    }
    size = round_up(size, os_page_size());
    if (os_unmap(memory, size)) {
        account_credit_metadata(size);
        return;
    }
    /* What the kernel will not take back is still good for pieces. */
    for (size_t at = 0; at + PIECE_SIZE_LIMIT <= size; at += PIECE_SIZE_LIMIT)
        recycle((struct piece *)((char *)memory + at), PIECE_SIZE_LIMIT);
}

void *meta_grow(void *memory, size_t size, size_t new_size)
{
    void *grown = meta_alloc(new_size);
    if (grown && memory) {
        memcpy(grown, memory, size);
        meta_free(memory, size);
    }
    return grown;
}

void meta_for_each_lock(lock_step *step)
{
    step(&lock);
}
