/* Holds the other threads still, each in a signal handler, with its registers saved on its stack.
 * One thread at a time may do this. Until it lets them go, it must need no lock that they may hold.
 */
#ifndef DIAGNOSE_LEAKS_HALT_H
#define DIAGNOSE_LEAKS_HALT_H

#include "base/base.h"

/* On the stack of each halted thread's handler, which may be its alternate stack. */
struct halted {
    struct halted *next;
    uintptr_t stack_pointer; /* all that the interrupted code has on its stack is above this */
    uintptr_t registers_start, registers_end;
    bool is_in_system_call; /* false if that is not known */
};

/* A thread that blocks the signal keeps running, and so do all of them if there is no /proc.
 * Returns false if there is no other thread. The caller's own signals wait for the release. */
bool halt_others(void);
void halt_release(void);

/* The first of a list, or NULL. */
const struct halted *halt_first(void);

/* The lowest stack pointer of a halted thread in [start, end), or `end`. */
uintptr_t halt_lowest_stack_pointer(uintptr_t start, uintptr_t end);

#endif
