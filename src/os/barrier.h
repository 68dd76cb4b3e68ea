/* A barrier on all threads. Afterwards, each thread's stores from before it are visible to the
 * caller, and the caller's to each thread. It lets the other side of a protocol, which is a fast
 * path, get by with a compiler barrier.
 *
 * The system call for this is one that sandboxes kill, so it is only for calls that the program
 * makes by name. Otherwise we let time pass. That rests on a store becoming visible to other
 * processors within a millisecond, which C does not promise, but every processor gives with a
 * thousandfold to spare. */
#ifndef OS_BARRIER_H
#define OS_BARRIER_H

#include "base/base.h"

/* A moment after the caller's stores. */
struct barrier_ticket {
    uint64_t barriers_begun, ms;
};

struct barrier_ticket barrier_draw_ticket(void);

/* Whether a barrier has come since that moment, or enough time has gone by to serve as one. */
bool barrier_has_passed(struct barrier_ticket ticket);

/* Takes a millisecond. */
void barrier_by_sleeping(void);

/* Takes microseconds; or sleeps, if the kernel refuses. */
void barrier_by_system_call(void);

/* Call early. Once there is a second thread, the first such call would take many milliseconds. */
void barrier_prepare(void);

#endif
