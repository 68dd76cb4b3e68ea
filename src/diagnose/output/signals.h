/* For code that shares signals with the program. */
#ifndef DIAGNOSE_OUTPUT_SIGNALS_H
#define DIAGNOSE_OUTPUT_SIGNALS_H

#include "base/base.h"

#include <signal.h>

/* What to block so that none of the program's handlers runs: every signal but those of faults,
 * which cannot wait, and SIGINT and SIGTERM while they have the default action. */
void signals_fill_mask(sigset_t *mask);

/* Sets `action` if the signal's handler is `expected`. Should another thread set one meanwhile,
 * that one stands. `call` is sigaction, or a way past its redirection. */
void signals_replace_action(__typeof__(sigaction) *call, int signal, void (*expected)(int),
                            const struct sigaction *action);

#endif
