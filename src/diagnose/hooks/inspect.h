/* Starts and ends the means of diagnosis: debug mode, the profile and statistics. */
#ifndef DIAGNOSE_HOOKS_INSPECT_H
#define DIAGNOSE_HOOKS_INSPECT_H

#include "os/lock.h"

/* Puts the options into effect. Never allocates. */
void inspect_follow_options(void);

/* At exit: debug mode's last check, and then the statistics and the profile. */
void inspect_finish(void);

/* In a child, before the locks are thawed. */
void inspect_restart_after_fork(void);

/* These locks come first in the lock order. */
void inspect_for_each_lock(lock_step *step);

#endif
