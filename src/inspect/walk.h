/* Lists the live blocks, from the slabs' bitmaps and states. It reads no block. */
#ifndef INSPECT_WALK_H
#define INSPECT_WALK_H

#include "inspect/array.h"

/* Live blocks of one size that lie side by side. */
struct stretch {
    char *first;
    size_t block_size, count;
};

/* An array of stretches, for the caller to dispose of. Call with no lock held. */
struct array walk_list_stretches(void);

#endif
