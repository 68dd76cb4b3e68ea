/* Which processes are checked and report: the options `only` and `children`. In any other, the
 * options that ask for that are switched off. */
#ifndef DIAGNOSE_OUTPUT_SCOPE_H
#define DIAGNOSE_OUTPUT_SCOPE_H

#include "base/base.h"

/* Call when the options have been read from the environment variable of that name. */
void scope_apply(const char *variable);

/* Call in a forked child. Returns whether options have changed. */
bool scope_apply_after_fork(void);

#endif
