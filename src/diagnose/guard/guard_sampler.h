/* Chooses the blocks to guard. A thread's allocations are cut into windows of `guard`, and one is
 * drawn at random from each, so no rhythm in a program can hide a block for good.
 *
 * The others stay on malloc's fast path, which counts them anyway: it stops when the thread's pulse
 * runs out. So the sampler reads from the pulse how many have passed, and shortens it to end at the
 * chosen one. */
#ifndef DIAGNOSE_GUARD_GUARD_SAMPLER_H
#define DIAGNOSE_GUARD_GUARD_SAMPLER_H

#include "options/options.h"

static inline bool guard_sampler_is_on(void)
{
    return option_get(OPTION_GUARD) != 0;
}

/* For each allocation that misses the fast path: the first before it, and the second after it. */
bool guard_sampler_chooses(void);
void guard_sampler_resume(void);

#endif
