/* Empties the bins of many threads, which may be running, with one barrier for them all.
 *
 * A thread's bins are open or closed. A robbery closes those of some open threads, passes the
 * barrier, and empties those that are still closed. They stay closed until their owner's next call
 * opens them again; so a thread that sleeps is visited once, and then costs nothing.
 *
 * Decay's lock guards all calls but the first. */
#ifndef CORE_THREAD_FLUSH_H
#define CORE_THREAD_FLUSH_H

#include "core/thread/thread.h"

/* For the owner, with its lock, before it changes any bin. */
void flush_open(struct thread *thread);

/* Starts one on the threads that have taken no slow path since before `period`. */
void flush_begin(uint64_t period);

/* Does at most `visits` threads' worth of it, and tells `robbed` of each that it has emptied.
 * Returns whether it is over. */
bool flush_continue(size_t visits, void (*robbed)(struct thread *thread));

void flush_for_each_lock(lock_step *step);

#endif
