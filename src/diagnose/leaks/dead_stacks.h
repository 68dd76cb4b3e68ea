/* Finds the parts of stacks that hold only stale pointers, which would hide leaks: what lies below
 * a stack pointer, and what a thread has left behind. The other threads must be stopped. */
#ifndef DIAGNOSE_LEAKS_DEAD_STACKS_H
#define DIAGNOSE_LEAKS_DEAD_STACKS_H

#include "os/array.h"
#include "os/maps.h"

struct extent {
    uintptr_t start, end;
};

struct stack_search {
    struct array dead; /* extents */
    uintptr_t own_stack_pointer;
    bool has_other_threads;
    int memory_fd; /* as for maps_read */

    const struct map_entry *mapping;
    uintptr_t first_thread_stack; /* in that mapping */
};

/* Call before the first block is recorded. */
void dead_stacks_prepare(void);

/* For each mapping: begin, show it all that is in RAM and not the allocator's, and finish. */
void dead_stacks_begin(struct stack_search *search, const struct map_entry *mapping);
void dead_stacks_look_at(struct stack_search *search, uintptr_t address, const uintptr_t *words,
                         size_t count);
void dead_stacks_finish(struct stack_search *search);

#endif
