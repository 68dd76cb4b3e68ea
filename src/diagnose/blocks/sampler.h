/* Chooses the allocations that the heap profile records. The bytes that a thread allocates are cut
 * into windows of `profile_interval`, and one byte is drawn at random from each; its block stands
 * for the whole window. That is unbiased, and varies less than independent draws would. A block as
 * large as a window stands for itself. */
#ifndef DIAGNOSE_BLOCKS_SAMPLER_H
#define DIAGNOSE_BLOCKS_SAMPLER_H

#include "os/process.h"

/* The bytes up to and including the next chosen one; 0 until the thread has drawn one. */
extern HIDDEN THREAD_LOCAL size_t sampler_countdown;

/* The interval if sampling is the only mode, and otherwise 0. */
extern HIDDEN _Atomic size_t sampler_skip_limit;

void sampler_allow_skipping(bool is_allowed);

/* Whether an allocation needs nothing from this layer but sampler_skip. */
ALWAYS_INLINE bool sampler_can_skip(size_t size)
{
    return size < PEEK(sampler_skip_limit) && size < sampler_countdown;
}

ALWAYS_INLINE void sampler_skip(size_t size)
{
    sampler_countdown -= size;
}

/* Counts an allocation. Returns 0 if it is not a sample. Otherwise it stands for that many bytes,
 * or for its own size if that is more. */
uint32_t sampler_weigh(size_t size);

#endif
