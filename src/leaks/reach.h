/* Finds which recorded blocks the program can still reach, as a conservative collector would: any
 * aligned word that points into a block counts. The roots are all private data outside
 * the heap, the threads' registers, and the live blocks that were not recorded. */
#ifndef LEAKS_REACH_H
#define LEAKS_REACH_H

#include "os/array.h"
#include "trace/stacks.h"

struct suspect {
    uintptr_t block; /* not the program's address, which would count as a reference */
    size_t size;
    struct suspect *next_to_scan;
    uint32_t offset;
    stack_id allocated_by;
    bool is_reached;
};

/* Fills an empty array with suspects. The caller has frozen every lock, and its own stack counts
 * from `stack_pointer` up. Returns 0 or an error number. */
int reach_survey(struct array *suspects, uintptr_t stack_pointer);

#endif
