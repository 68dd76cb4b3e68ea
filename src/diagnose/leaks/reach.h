/* Finds which recorded blocks the program can still reach, as a conservative collector would: any
 * aligned word that points into a block counts. The roots are all private data outside
 * the heap, the threads' registers, and the live blocks that were not recorded. */
#ifndef DIAGNOSE_LEAKS_REACH_H
#define DIAGNOSE_LEAKS_REACH_H

#include "diagnose/leaks/own_stack.h"
#include "diagnose/stack/stacks.h"
#include "os/array.h"

/* In the order of a report. A block that only a suppressed one leads to is suppressed too. */
enum standing { BLOCK_LEAKED, BLOCK_REFERENCED, BLOCK_SUPPRESSED, STANDING_COUNT };

struct suspect {
    uintptr_t block; /* not the program's address, which would count as a reference */
    size_t size;
    struct suspect *next_to_scan;
    uint32_t offset;
    stack_id allocated_by;
    enum standing standing;
};

/* Fills an empty array with suspects. The caller has frozen every lock. `suppressed` has the ids of
 * stacks, as words in ascending order. Returns 0 or an error number. */
int reach_mark(struct array *suspects, const struct own_stack *own, const struct array *suppressed);

#endif
