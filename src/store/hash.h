/* SipHash-1-3 with a random seed, so that those who choose the keys cannot choose their buckets. */
#ifndef STORE_HASH_H
#define STORE_HASH_H

#include <stddef.h>
#include <stdint.h>

struct seed {
    uint64_t words[2];
};

struct seed hash_new_seed(void);

uint64_t hash_bytes(const struct seed *seed, const void *bytes, size_t size);

#endif
