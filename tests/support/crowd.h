/* Many blocks at once, through the slab_* calls. The list of them lies outside the heap. */
#ifndef SUPPORT_CROWD_H
#define SUPPORT_CROWD_H

#include "base/base.h"

struct crowd {
    size_t size; /* of each block */
    size_t count;
    char **blocks; /* a freed one is NULL */
};

/* An empty crowd, with room for `bytes` of blocks of `size`. */
struct crowd crowd_plan(size_t size, size_t bytes);

/* Planned, and filled. */
struct crowd crowd_make(size_t size, size_t bytes);

/* Allocates and fills the missing blocks until one is refused. Returns the bytes now live. */
size_t crowd_try_fill(struct crowd *crowd);

/* These two take a crowd, and serve as jobs for other threads. The second checks each block. */
void crowd_fill(void *context);
void crowd_free(void *context);

/* Frees all but every `nth` block. */
void crowd_thin(struct crowd *crowd, size_t nth);

#endif
