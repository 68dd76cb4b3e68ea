/* Gives back memory that lies unused. Time passes in periods of half the purge_delay, and whichever
 * thread first notices that one is over does the work, in steps short enough to hide in a call. */
#ifndef CORE_THREAD_DECAY_H
#define CORE_THREAD_DECAY_H

#include "core/thread/thread.h"

/* Call on slow paths, with no lock held. `thread` is the caller's, or a stand-in. */
void decay_poll(struct thread *thread);

/* Likewise, and a call that is about to take `size` bytes may spend longer on making room. */
void decay_poll_before_taking(struct thread *thread, size_t size);

/* Does some of the work that is due. Returns the milliseconds, at least 1, until the next call. */
uint64_t decay_catch_up(void);

/* Gives the layers above a part in it. Once a period has ended, `sweeper` is called with no lock
 * held, a step at a time, until it returns true. */
void decay_set_sweeper(bool (*sweeper)(void));

/* Unless it is NULL, this is told the time on every poll, and by the background thread. */
extern HIDDEN void (*_Atomic decay_listener)(uint64_t now_ms);

/* For a trim: these do at once what decay would do in time. They skip the threads that have not
 * changed since the last call. */
void decay_empty_all_bins(void);
void decay_punch_all(void);

/* Cuts the present period short, if purge_delay has been shortened. */
void decay_follow_options(void);

void decay_for_each_lock(lock_step *step);

#endif
