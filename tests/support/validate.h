/* Checks every invariant that is written beside the engine's structs, and aborts on the first that
 * does not hold. No other thread may be inside the allocator, the background one aside. */
#ifndef SUPPORT_VALIDATE_H
#define SUPPORT_VALIDATE_H

#include "base/base.h"

struct census {
    size_t segments;
    size_t taken_runs;    /* in segments, mappings and lent memory */
    size_t held_bytes;    /* by the account, metadata aside */
    size_t touched_bytes; /* of those, what may really be resident */
    size_t slabs;
    size_t live_blocks;   /* malloc's, caches' and pools' */
    size_t cached_blocks; /* in bins and magazines */
};

struct census validate_heap(void);

/* The page provider alone. Fills in the first four fields. */
struct census validate_pages(void);

/* Trims, and requires that nothing but metadata is left. */
void validate_nothing_is_left(void);

#endif
