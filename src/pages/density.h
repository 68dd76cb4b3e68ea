/* Guesses whether the program will fill a large block.
 *
 * Some programs fill their large blocks, and huge pages save them most of their page faults.
 * Others barely touch theirs, and huge pages would make all of it resident. A block on small pages
 * is a probe: mincore later tells how much of it was touched. A full probe earns credit for so
 * many bytes of blocks to be taken as dense; when that is spent, it is time for another probe. */
#ifndef PAGES_DENSITY_H
#define PAGES_DENSITY_H

#include "os/lock.h"
#include "pages/run.h"

/* `fresh` are the untouched pages of a new block. Returns how many bytes, from their start, to
 * treat as dense; all or none unless `is_divisible`. */
size_t density_predict(struct range fresh, bool is_divisible);

/* Whether at least half of these pages have been touched. */
bool density_is_high(struct range pages);

void density_for_each_lock(lock_step *step);

#endif
