/* Gathers up the memory that threads, caches, pools and heaps hold but do not use. */
#ifndef RECLAIM_TRIM_H
#define RECLAIM_TRIM_H

#include "base/base.h"

/* Empties all bins, shrinks the zones, punches holes in slabs, and purges the free runs. Returns
 * the bytes given back to the OS. Call with no lock held: it runs caches' callbacks. */
size_t trim_everything(void);

#endif
