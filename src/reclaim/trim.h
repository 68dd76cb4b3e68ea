/* Gathers up the memory that threads, caches and pools hold but do not use. Call with no lock held:
 * these run caches' callbacks. */
#ifndef RECLAIM_TRIM_H
#define RECLAIM_TRIM_H

#include "base/base.h"

/* Returns every block in a thread's bins to its slab. Runs no callback. */
void trim_threads(void);

/* Shrinks caches and pools, trims the threads, and purges the free runs. */
void trim_free_runs(void);

/* That, and the free pages inside slabs. Returns the bytes given back to the OS. */
size_t trim_everything(void);

#endif
