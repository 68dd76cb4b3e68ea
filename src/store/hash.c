/* SipHash-1-3 with a random seed, so that those who choose the keys cannot choose their buckets. */
#include "store/index.h"

#include <endian.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <time.h>

static uint64_t rotate(uint64_t word, int bits)
{
    return word << bits | word >> (64 - bits);
}

static inline void mix(uint64_t v[4])
{
    v[0] += v[1];
    v[2] += v[3];
    v[1] = rotate(v[1], 13) ^ v[0];
    v[3] = rotate(v[3], 16) ^ v[2];
    v[0] = rotate(v[0], 32) + v[3];
    v[2] += v[1];
    v[1] = rotate(v[1], 17) ^ v[2];
    v[3] = rotate(v[3], 21) ^ v[0];
    v[2] = rotate(v[2], 32);
}

static inline void sip_absorb(uint64_t v[4], uint64_t word)
{
    v[3] ^= word;
    mix(v);
    v[0] ^= word;
}

uint64_t hash_bytes(const struct seed *seed, const void *bytes, size_t size)
{
    uint64_t v[4] = {seed->words[0] ^ 0x736f6d6570736575, seed->words[1] ^ 0x646f72616e646f6d,
                     seed->words[0] ^ 0x6c7967656e657261, seed->words[1] ^ 0x7465646279746573};
    const unsigned char *at = bytes;
    for (size_t words = size / 8; words; words--, at += 8) {
        uint64_t word;
        memcpy(&word, at, sizeof word);
        sip_absorb(v, le64toh(word));
    }
    uint64_t last = (uint64_t)size << 56;
    for (size_t i = 0; i < size % 8; i++)
        last |= (uint64_t)at[i] << (8 * i);
    sip_absorb(v, last);
    v[2] ^= 0xff;
    for (int round = 0; round < 3; round++)
        mix(v);
    return v[0] ^ v[1] ^ v[2] ^ v[3];
}

struct seed hash_new_seed(void)
{
    struct seed seed = {{0}};
    if (getrandom(&seed, sizeof seed, GRND_NONBLOCK) == (ssize_t)sizeof seed)
        return seed;
    /* The kernel gives each process 16 random bytes. libc makes its own secrets of them, so we use
     * only their hashes. */
    const void *process_secret = (const void *)getauxval(AT_RANDOM);
    if (process_secret)
        memcpy(&seed, process_secret, sizeof seed);
    struct timespec now = {0};
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (struct seed){{hash_bytes(&seed, &now, sizeof now), hash_bytes(&seed, &now, 1)}};
}
