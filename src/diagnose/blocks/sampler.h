/* Chooses allocations: for the heap profile by their bytes, and for guard pages by their number.
 *
 * What a thread allocates is cut into windows of equal length, and one byte or one allocation is
 * drawn at random from each. That is unbiased, varies less than independent draws would, and lets
 * no rhythm in a program hide a block for good. */
#ifndef DIAGNOSE_BLOCKS_SAMPLER_H
#define DIAGNOSE_BLOCKS_SAMPLER_H

#include "os/process.h"

/* Each thread has its own. All zeros at first. */
struct sampler {
    size_t countdown;      /* the units up to and including the next chosen one */
    size_t rest_of_window; /* those after it */
    size_t window;         /* its length when that unit was drawn */
};

/* Moves on by `units`, and returns how many of them were chosen. */
size_t sampler_advance(struct sampler *sampler, size_t window, size_t units);

/* Keeps a forked child from making the same draws as its siblings. */
void sampler_restart_after_fork(void);

/* ---- The heap profile's sampler, whose window is `profile_interval` ---- */

extern HIDDEN THREAD_LOCAL struct sampler sampler_of_bytes;

/* The window if sampling is the only mode, and otherwise 0. */
extern HIDDEN _Atomic size_t sampler_skip_limit;

void sampler_allow_skipping(bool is_allowed);

/* Whether an allocation needs no diagnosis but a call of sampler_skip. */
ALWAYS_INLINE bool sampler_can_skip(size_t size)
{
    return size < PEEK(sampler_skip_limit) && size < sampler_of_bytes.countdown;
}

ALWAYS_INLINE void sampler_skip(size_t size)
{
    sampler_of_bytes.countdown -= size;
}

/* Counts an allocation. Returns 0 if it is not a sample. Otherwise it stands for that many bytes,
 * or for its own size if that is more. A block as large as a window is always a sample. */
uint32_t sampler_weigh(size_t size);

#endif
