/* Random use of malloc, caches, pools, heaps, trims and fork, checked against a record of what
 * should be live. Any number of threads may take steps at once, and they free each other's blocks.
 */
#ifndef SUPPORT_MODEL_H
#define SUPPORT_MODEL_H

#include "support/dice.h"

enum { MODEL_SLOT_LIMIT = 8192 };

struct model_settings {
    size_t slots;   /* the most blocks that are live at once */
    size_t largest; /* block; the larger ones are rare */
    bool may_fail;  /* whether malloc may run out of memory */
    bool forks;     /* now and then, and the child takes some steps of its own */
};

/* There is one model in a process. It starts empty. */
void model_start(struct model_settings settings);

void model_step(struct dice *dice);

/* The rest need the other threads to pause. */

/* Checks every block's contents, that no two overlap, and that the heap is valid and has just these
 * blocks. */
void model_check(void);

/* Frees and destroys everything. */
void model_clear(void);

/* How many allocations have been refused. */
size_t model_refusal_count(void);

#endif
