/* A bounded queue that carries parcels of blocks from one thread to one other. A parcel is big
 * enough that the queue costs little beside the allocator's calls. */
#ifndef BENCH_COMMON_CHANNEL_H
#define BENCH_COMMON_CHANNEL_H

#include "common/bench.h"

#include <semaphore.h>

enum { CHANNEL_PARCELS = 24, PARCEL_BLOCKS = 1500 };

struct channel {
    sem_t empty, full;
    size_t sent;     /* producer only */
    size_t received; /* consumer only */
    void *parcels[CHANNEL_PARCELS][PARCEL_BLOCKS];
};

static inline void channel_init(struct channel *channel)
{
    sem_init(&channel->empty, 0, CHANNEL_PARCELS);
    sem_init(&channel->full, 0, 0);
    channel->sent = channel->received = 0;
}

/* Allocates one parcel of blocks of `least` to `most` bytes. */
static inline void channel_produce(struct channel *channel, uint64_t *seed, size_t least,
                                   size_t most)
{
    sem_wait(&channel->empty);
    void **parcel = channel->parcels[channel->sent++ % CHANNEL_PARCELS];
    for (size_t i = 0; i < PARCEL_BLOCKS; i++)
        parcel[i] = block_make(random_size(seed, least, most));
    sem_post(&channel->full);
}

/* Frees the oldest parcel, and returns its part of a checksum. */
static inline uint64_t channel_consume(struct channel *channel)
{
    sem_wait(&channel->full);
    void **parcel = channel->parcels[channel->received++ % CHANNEL_PARCELS];
    uint64_t sum = 0;
    for (size_t i = 0; i < PARCEL_BLOCKS; i++)
        sum += block_drop(parcel[i]);
    sem_post(&channel->empty);
    return sum;
}

#endif
