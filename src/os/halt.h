/* Holds the other threads still, each in a signal handler, with its registers saved on its stack.
 * One thread at a time may do this. Until it lets them go, it must need no lock that they may hold.
 */
#ifndef OS_HALT_H
#define OS_HALT_H

#include "base/base.h"

/* A thread that blocks the signal keeps running, and so do all of them if there is no /proc. */
void halt_others(void);
void halt_release(void);

/* The lowest stack pointer of a halted thread in [start, end), or `end`. */
uintptr_t halt_lowest_stack_pointer(uintptr_t start, uintptr_t end);

#endif
