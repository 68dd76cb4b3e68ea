/* Finds which recorded blocks the program can still reach, as a conservative collector would: any
 * aligned word that points into a block counts. The roots are all private data outside
 * the heap, the threads' registers, and the live blocks that were not recorded. */
#ifndef DIAGNOSE_LEAKS_REACH_H
#define DIAGNOSE_LEAKS_REACH_H

#include "diagnose/leaks/dead_stacks.h"
#include "diagnose/stack/stacks.h"
#include "os/array.h"

/* In the order of a report. */
enum standing {
    BLOCK_LEAKED,
    BLOCK_INDIRECT, /* leaked too, but another leaked block leads to it */
    BLOCK_REFERENCED,
    BLOCK_SUPPRESSED, /* or only a suppressed one leads to it */
    STANDING_COUNT
};

struct block_sum {
    size_t blocks, bytes;
};

struct suspect {
    uintptr_t block; /* not the program's address, which would count as a reference */
    size_t size;
    struct block_sum lost; /* of a direct leak: itself, and all that hangs from it */
    struct suspect *next_to_scan;
    uint32_t offset;
    stack_id allocated_by;
    enum standing standing;
    bool is_leaf; /* it has been scanned, and leads to no block */
};

/* Fills an empty array with suspects. The caller has frozen every lock. `suppressed` has the ids of
 * stacks, as words in ascending order. Returns 0 or an error number. */
int reach_mark(struct array *suspects, const struct own_stack *own, const struct array *suppressed);

#endif
