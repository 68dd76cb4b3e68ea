/* What counts of the searching thread's own stack. The frames between the program and the search
 * stand where the program's dead frames stood, and what those held shows through every slot that
 * has not been written. So they are left out, but for the registers that they have saved. */
#ifndef DIAGNOSE_LEAKS_OWN_STACK_H
#define DIAGNOSE_LEAKS_OWN_STACK_H

#include "diagnose/leaks/world.h"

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
