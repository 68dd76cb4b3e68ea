/* Ranges of bits in an array of words. A range is [from, to). */
#ifndef BASE_BITMAP_H
#define BASE_BITMAP_H

#include "base/base.h"

#define BITMAP_WORDS(bits) (((bits) + 63) / 64)

static inline bool bitmap_test(const uint64_t *bits, size_t index)
{
    return (bits[index / 64] >> (index % 64)) & 1;
}

static inline void bitmap_set(uint64_t *bits, size_t index)
{
    bits[index / 64] |= (uint64_t)1 << (index % 64);
}

static inline void bitmap_clear(uint64_t *bits, size_t index)
{
    bits[index / 64] &= ~((uint64_t)1 << (index % 64));
}

size_t bitmap_count(const uint64_t *bits, size_t from, size_t to);

/* Gives every bit in the range this value. */
void bitmap_fill(uint64_t *bits, size_t from, size_t to, bool value);

/* The first bit in the range that has this value, or `to`. */
size_t bitmap_find(const uint64_t *bits, size_t from, size_t to, bool value);

/* One past the last bit in the range that has this value, or `from`. */
size_t bitmap_find_last(const uint64_t *bits, size_t from, size_t to, bool value);

#endif
