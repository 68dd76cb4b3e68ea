/* The inspect layer's life in a process. */
#ifndef INSPECT_INSPECT_H
#define INSPECT_INSPECT_H

#include "os/lock.h"

/* Puts the options into effect. Never allocates. */
void inspect_follow_options(void);

/* Writes the reports that the options ask for at exit. */
void inspect_finish(void);

/* These locks come first in the lock order. */
void inspect_for_each_lock(lock_step *step);

#endif
