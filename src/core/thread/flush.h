/* Remote flushes: emptying the bins of other threads, which may be running.
 *
 * A thread's bins are open or closed. We close them, let enough time pass to serve as a barrier
 * (os/barrier.h), and empty those that are still closed. They stay closed until their owner's next
 * call opens them again; so a thread that sleeps is visited once, and then costs nothing.
 *
 * Decay's lock guards all calls but the first. */
#ifndef CORE_THREAD_FLUSH_H
#define CORE_THREAD_FLUSH_H

#include "core/thread/thread.h"

/* For the owner, with its lock, before it changes any bin. */
void flush_open(struct thread *thread);

/* Plans to close the threads that have taken no slow path since before `period`. */
void flush_begin(uint64_t period);

/* Visits at most so many threads, to close them or to empty those that were closed well before.
 * Returns whether there is nothing more to do for now. */
bool flush_continue(size_t visits);

/* Empties all bins. Sleeps for a millisecond if other threads were using theirs. */
void flush_all(void);

void flush_for_each_lock(lock_step *step);

#endif
