/* Sees SIGSEGV and SIGBUS before the program does, and then passes them on to the program's own
 * handler, or to the default action. No call allocates or changes errno. */
#ifndef DIAGNOSE_DEBUG_CRASH_HANDLER_H
#define DIAGNOSE_DEBUG_CRASH_HANDLER_H

#include "base/base.h"

enum { CRASH_REGISTER_LIMIT = 31 };

/* A wild address is one that no process could map. */
enum crash_kind { CRASH_ON_PAGE, CRASH_WILD, CRASH_KIND_COUNT };

struct crash {
    const char *address; /* the one touched; NULL if the processor does not tell */
    const char *access;  /* "read", "write", or "access" if it is not known which */
    uintptr_t instruction, stack_pointer, frame_pointer;
    uintptr_t registers[CRASH_REGISTER_LIMIT];
};

/* It runs in a signal handler, on what may be a small stack. If it returns, the signal goes on. */
typedef void crash_watcher(const struct crash *crash);

/* Sets the watcher for one kind of crash, and puts our handler in front of the one that `signal`
 * has now. That takes a system call. If the program sets a handler later, its own comes first until
 * the next of these calls. */
void crash_handler_install(int signal, enum crash_kind kind, crash_watcher *watcher);

/* Puts the program's handlers back, before this code is unloaded. */
void crash_handler_remove(void);

/* In a child. A fork does not wait for a crash's report, so the child forgets its parent's. */
void crash_handler_restart_after_fork(void);

/* For a watcher: calls `report` with plenty of stack and all signals blocked, in one thread at a
 * time. */
void crash_handler_report(void (*report)(void *context), void *context);

#endif
