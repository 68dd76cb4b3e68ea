/* Stops the world: holds each other thread still in a signal handler, with its registers saved on
 * its stack. One thread at a time may do this, and must need no lock that the others may hold. */
#ifndef DIAGNOSE_LEAKS_WORLD_H
#define DIAGNOSE_LEAKS_WORLD_H

#include "base/base.h"

#include <ucontext.h>

/* On the stack of each stopped thread's handler, which may be its alternate stack. */
struct stopped_thread {
    struct stopped_thread *next;
    uintptr_t stack_pointer; /* all that the interrupted code has on its stack is above this */
    uintptr_t registers_start, registers_end;
    bool is_in_system_call; /* false if that is not known */
};

/* From the third argument of a signal handler. */
struct stopped_thread world_describe(const ucontext_t *context);

/* A thread that blocks the signal keeps running, and so do all of them if there is no /proc.
 * Returns false if there is no other thread. The caller's own signals wait for world_resume.
 * `caller`, unless it is NULL, joins the stopped threads. */
bool world_stop(struct stopped_thread *caller);
void world_resume(void);

/* The first of a list, or NULL. */
const struct stopped_thread *world_first_thread(void);

/* The lowest stack pointer of a stopped thread in [start, end), or `end`. */
uintptr_t world_lowest_stack_pointer(uintptr_t start, uintptr_t end);

#endif
