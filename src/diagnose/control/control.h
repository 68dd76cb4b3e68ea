/* Turns each kind of diagnosis on and off as the options say, and sees it through a fork and the
 * end of the process. This is all that start-up, fork and exit know of diagnosis. */
#ifndef DIAGNOSE_CONTROL_CONTROL_H
#define DIAGNOSE_CONTROL_CONTROL_H

#include "os/lock.h"

/* Puts the options into effect. Never allocates. */
void control_follow_options(void);

/* At exit: debug mode's last check, and then the statistics and the profile. */
void control_finish(void);

/* In a child, before the locks are thawed. */
void control_restart_after_fork(void);

/* These locks come first in the lock order. */
void control_for_each_lock(lock_step *step);

#endif
