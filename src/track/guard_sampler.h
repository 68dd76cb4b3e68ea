/* Chooses the blocks to guard. A thread's allocations are cut into windows of `guard`, and one is
 * drawn at random from each, so no rhythm in a program can hide a block for good. */
#ifndef TRACK_GUARD_SAMPLER_H
#define TRACK_GUARD_SAMPLER_H

#include "base/base.h"

/* Counts an allocation, and returns whether it is the chosen one. */
bool guard_sampler_chooses(void);

#endif
