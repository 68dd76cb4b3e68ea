/* Stack traces of code that need not keep frame pointers. Nothing here allocates. */
#ifndef DIAGNOSE_STACK_UNWIND_H
#define DIAGNOSE_STACK_UNWIND_H

#include "diagnose/stack/cfi.h"
#include "options/options.h"

/* A function's registers at a call that has not returned yet. */
struct frame {
    uintptr_t return_address, stack_pointer, frame_pointer;
};

/* The frame of whoever called the function in which this stands. That function must not be inlined;
 * those that reached it by tail calls have left no frames, so the trace starts in the program. */
#define CALLERS_FRAME()                                                                       \
    ((struct frame){(uintptr_t)__builtin_return_address(0), (uintptr_t)__builtin_dwarf_cfa(), \
                    *(uintptr_t *)__builtin_frame_address(0)})

/* The frames that a trace may have: `stack_depth`, or else as many as is usual for its kind. */
static inline size_t unwind_depth(size_t usual)
{
    size_t chosen = option_get(OPTION_STACK_DEPTH);
    return chosen ? chosen : usual;
}

/* Stores from 1 to `limit` return addresses, innermost first, and returns how many. The trace ends
 * early at code that has no unwind tables, such as a JIT's. */
size_t unwind(const struct frame *start, uintptr_t *addresses, size_t limit);

/* One slow step of that: describes the function that `frame` is in, and makes `frame` its caller's.
 * Returns false at the end of the trace. */
bool unwind_step(struct frame *frame, struct frame_layout *layout);

#endif
