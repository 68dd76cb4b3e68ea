/* The thread that the `background` option asks for. It does the work of thread/decay.h while the
 * program makes no calls. Call these with no lock held: starting a thread allocates. */
#ifndef RECLAIM_BACKGROUND_H
#define RECLAIM_BACKGROUND_H

#include "base/base.h"

/* Starts, wakes or stops the thread, to match the options. Returns 0 or an error number. */
int background_follow_options(void);

void background_stop(void);

/* In the child of a fork, once the locks have thawed. */
void background_restart_after_fork(void);

#endif
