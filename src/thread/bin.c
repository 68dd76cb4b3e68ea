#include "thread/bin.h"

#include "pages/meta.h"

#include <string.h>

_Static_assert(sizeof(struct bin) == TAG_CLASS_STEP, "a route is the offset of a bin");

/* What one bin may hold: beyond this, the work on a block dwarfs its share of a refill. */
#define BIN_BYTE_LIMIT (128 * KIB)

/* Even the largest blocks come in small groups. */
enum { FEWEST_BIN_BLOCKS = 8 };

/* Far enough ahead that a line arrives from memory in time. */
enum { LOOKAHEAD_BLOCKS = 16 };

/* A bin's first capacity. With it a refill touches about one page. */
#define FIRST_BIN_BYTES (2 * KIB)
enum { FIRST_BIN_BLOCKS = 16 };

size_t bin_next_capacity(const struct bin *bin)
{
    uint32_t block_size = bin->shelf->block_size;
    size_t capacity = bin->capacity;
    if (!capacity)
        return clamp_size(FIRST_BIN_BYTES / block_size, 1, FIRST_BIN_BLOCKS);
    if (capacity >= FEWEST_BIN_BLOCKS && capacity * block_size > BIN_BYTE_LIMIT / 2)
        return capacity;
    return min_size(2 * capacity, BIN_BLOCK_LIMIT);
}

bool bin_set_capacity(struct bin *bin, size_t capacity)
{
    size_t words = capacity * bin->width;
    if (words > bin->allocated) {
        size_t size = round_up(words * WORD, CACHE_LINE);
        size_t in_use = bin->floor + bin_words(bin);
        void **slots = meta_grow(bin->slots, bin->allocated * WORD, size);
        if (!slots)
            return false;
        bin->slots = slots;
        bin->allocated = (uint16_t)(size / WORD);
        bin_set_top(bin, (uintptr_t)(slots + in_use));
        bin_reopen(bin);
    }
    bin->capacity = (uint16_t)capacity;
    bin->end = (uintptr_t)bin->slots + words * WORD;
    return true;
}

void bin_learn_order(struct bin *bin)
{
    size_t words = bin_words(bin);
    if (words < 2)
        return;
    size_t distance = min_size(words - 1, LOOKAHEAD_BLOCKS);
    void *const *newest = bin->slots + bin->floor + words - 1;
    ptrdiff_t gap = (char *)*newest - (char *)*(newest - distance);
    ptrdiff_t limit = (ptrdiff_t)(2 * distance * bin->shelf->block_size);
    /* A wide gap may only be the step to another slab, so it changes nothing. */
    if (gap >= -limit && gap <= limit)
        bin->lookahead = gap;
}

/* Gives back the lowest `words` and raises the floor over them. */
static void give_back(struct bin *bin, size_t words, const struct lock *held)
{
    if (!words)
        return;
    struct shelf *shelf = bin->shelf;
    void **entries = bin->slots + bin->floor;
    if (shelf->lock != held)
        shelf_lock(shelf);
    for (size_t done = 0; done < words;) {
        struct slab *slab = slab_at(entries[done]);
        if (UNLIKELY(slab_is_large(slab))) {
            slab_release_large(slab);
            done++;
        } else {
            done += shelf_put(shelf, slab, entries + done, words - done, bin->width);
        }
    }
    if (shelf->lock != held)
        shelf_unlock(shelf);
    bin->floor += (uint16_t)words;
}

void bin_drain(struct bin *bin, size_t keep, const struct lock *held)
{
    give_back(bin, excess_over(bin_words(bin), keep * bin->width), held);
    if (!bin->floor)
        return;
    size_t kept = bin_words(bin);
    memmove(bin->slots, bin->slots + bin->floor, kept * WORD);
    bin_reset(bin, kept);
}

void bin_free_slots(struct bin *bin)
{
    meta_free(bin->slots, bin->allocated * WORD);
    bin->slots = NULL;
    bin->end = bin->allocated = bin->capacity = 0;
    bin_reset(bin, 0);
}

void bin_dispose(struct bin *bin)
{
    bin_free_slots(bin);
    memset(bin, 0, sizeof *bin);
}

void bin_close(struct bin *bin)
{
    POKE(bin->bottom, BIN_CLOSED);
}

void bin_steal(struct bin *bin, const struct lock *held)
{
    give_back(bin, bin_words(bin), held);
    bin_reopen(bin);
}

void bin_reopen(struct bin *bin)
{
    POKE(bin->bottom, (uintptr_t)bin->slots + bin->floor * WORD);
}
