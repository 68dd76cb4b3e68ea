#include "base/bitmap.h"

/* The bits of word number `word` that lie in a range which overlaps it. */
static uint64_t word_mask(size_t word, size_t from, size_t to)
{
    uint64_t mask = UINT64_MAX;
    if (from > word * 64)
        mask <<= from % 64;
    if (to < word * 64 + 64)
        mask &= ~(UINT64_MAX << (to % 64));
    return mask;
}

size_t bitmap_count(const uint64_t *bits, size_t from, size_t to)
{
    size_t count = 0;
    for (size_t word = from / 64; word * 64 < to; word++) {
        uint64_t set = bits[word] & word_mask(word, from, to);
        count += set == UINT64_MAX ? 64 : set ? (size_t)__builtin_popcountll(set) : 0;
    }
    return count;
}

void bitmap_fill(uint64_t *bits, size_t from, size_t to, bool value)
{
    for (size_t word = from / 64; word * 64 < to; word++) {
        uint64_t mask = word_mask(word, from, to);
        bits[word] = value ? bits[word] | mask : bits[word] & ~mask;
    }
}

size_t bitmap_find(const uint64_t *bits, size_t from, size_t to, bool value)
{
    for (size_t word = from / 64; word * 64 < to; word++) {
        uint64_t found = (value ? bits[word] : ~bits[word]) & word_mask(word, from, to);
        if (found)
            return word * 64 + lowest_bit(found);
    }
    return to;
}

size_t bitmap_find_last(const uint64_t *bits, size_t from, size_t to, bool value)
{
    for (size_t word = BITMAP_WORDS(to); word-- > from / 64;) {
        uint64_t found = (value ? bits[word] : ~bits[word]) & word_mask(word, from, to);
        if (found)
            return word * 64 + highest_bit(found) + 1;
    }
    return from;
}
