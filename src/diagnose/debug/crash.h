/* Sees SIGSEGV and SIGBUS before the program does, and then passes them on to the program's own
 * handler, or to the default action. No call allocates or changes errno. */
#ifndef DIAGNOSE_DEBUG_CRASH_H
#define DIAGNOSE_DEBUG_CRASH_H

#include "base/base.h"

enum { CRASH_REGISTER_LIMIT = 31 };

struct crash {
    const char *address; /* the one touched; NULL if the processor does not tell */
    bool is_wild;        /* no process could map that address */
    const char *access;  /* "read", "write", or "access" if it is not known which */
    uintptr_t instruction, stack_pointer, frame_pointer;
    uintptr_t registers[CRASH_REGISTER_LIMIT];
};

/* It runs in a signal handler, on what may be a small stack. If it returns, the signal goes on. */
typedef void crash_watcher(const struct crash *crash);

/* Gets in front of the handler that `signal` has now, unless it is there already. That takes a
 * system call. A handler that the program sets later comes first, until the next of these calls.
 * There is one watcher for all signals. */
void crash_watch(int signal, crash_watcher *watcher);

/* Puts the program's handlers back, before this code is unloaded. */
void crash_stop_watching(void);

/* In a child, whose parent may have had a thread anywhere in here. */
void crash_restart_after_fork(void);

/* For a watcher: calls `function` with plenty of stack, and with all signals blocked. */
void crash_call_with_room(void (*function)(void *context), void *context);

#endif
