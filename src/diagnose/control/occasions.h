/* When statistics and the profile are written: at exit, on `profile_signal`, before a signal ends
 * the process, and at the first failure at `limit`. */
#ifndef DIAGNOSE_CONTROL_OCCASIONS_H
#define DIAGNOSE_CONTROL_OCCASIONS_H

/* One thread at a time. */
void occasions_follow_options(void);

/* In a child: drops a request for a report that the parent has deferred. A deferred signal that
 * ends the parent ends the child too, since the fork would not have happened without the delay. */
void occasions_restart_after_fork(void);

/* The thread may hold locks, if a signal handler has called exit(). */
void occasions_at_exit(void);

#endif
