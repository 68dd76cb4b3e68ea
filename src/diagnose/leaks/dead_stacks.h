/* Finds the parts of stacks that hold only stale pointers, which would hide leaks: what lies below
 * a stack pointer, and what a thread has left behind. The other threads must be stopped. */
#ifndef DIAGNOSE_LEAKS_DEAD_STACKS_H
#define DIAGNOSE_LEAKS_DEAD_STACKS_H

#include "diagnose/leaks/world.h"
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

/* ---- The searching thread's own stack ----
 *
 * The frames between the program and the search stand where the program's dead frames stood, and
 * what those held shows through every slot that has not been written. So they are left out, but for
 * the registers that they have saved. */

/* For about ten frames, each of which saves every register. */
enum { SAVED_WORDS_LIMIT = 200 };

struct own_stack {
    uintptr_t pointer;                  /* the stack counts from here up */
    struct stopped_thread *interrupted; /* in a signal handler, the code that it interrupted */
    size_t saved_count;
    uintptr_t saved[SAVED_WORDS_LIMIT];
};

/* Leaves out the frames from the caller's up to that of `entry`, the function that the program
 * called; or none, if the trace does not get there. The caller starts with __builtin_unwind_init,
 * and does not return while `stack` is in use. */
void own_stack_find(struct own_stack *stack, uintptr_t entry);

#endif
