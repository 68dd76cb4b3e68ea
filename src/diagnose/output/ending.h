/* A last report from a process that SIGINT, SIGTERM or abort() is about to end.
 *
 * A handler stands in for the default action of each, and for nothing else. It reports, and then
 * lets the signal end the process as it would have. Whatever goes wrong in between, a timer does
 * that after ten seconds. */
#ifndef DIAGNOSE_OUTPUT_ENDING_H
#define DIAGNOSE_OUTPUT_ENDING_H

#include "base/base.h"

#include <signal.h>

/* `occasion` is such as "on SIGINT". The thread may hold locks after abort(), or if the process
 * has sent itself the signal. */
typedef void ending_report(const char *occasion);

/* NULL gives the signals back. One thread at a time. */
void ending_watch(ending_report *report);

/* For a constructor. If the signals are being watched, makes the handler pass for SIG_DFL in the
 * program's calls of sigaction and signal. Python, for one, handles SIGINT only if it finds
 * SIG_DFL; and it puts that back before it dies of the signal. */
void ending_hide_handler(void);

/* Blocks the signals that could run a handler of the program's, as signals_fill_mask has them.
 * Those that are being watched stay as they were. */
void ending_hold_other_signals(sigset_t *before);

/* If another thread is writing the last report, waits for the process to end. */
void ending_yield(void);

#endif
