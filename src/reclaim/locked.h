/* A process that locks all its memory is charged for address space, against RLIMIT_MEMLOCK. */
#ifndef RECLAIM_LOCKED_H
#define RECLAIM_LOCKED_H

#include "core/pages/run.h"

/* Gives back what is free, and the unused ends of the segments too. */
void locked_shed_address_space(void);

/* The process has locked its memory. `library` is the allocator's own image, if it has one. */
void locked_begin(struct range library);

/* If that limit has just refused a mapping, unlocks that image, and the segments'
 * bookkeeping, which is mostly unused. Both stay resident until the kernel is short of memory. */
void locked_make_room(void);

#endif
