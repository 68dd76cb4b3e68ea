/* Reports of misused blocks. Each has a line that says what happened, and then the stacks that
 * allocated the block, freed it, and found the fault. */
#ifndef DIAGNOSE_DEBUG_FAULT_H
#define DIAGNOSE_DEBUG_FAULT_H

#include "diagnose/blocks/header.h"

/* ---- Crashes (crash_handler.c) ----
 *
 * Our handler sees SIGSEGV and SIGBUS before the program does, and then passes them on to the
 * program's own, or to the default action. No call allocates or changes errno. */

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

/* ---- The reports (fault.c) ---- */

/* When a check runs: in a call of the program's, such as "free", or at some other moment, such as
 * "at exit". Then `caller` is all zeros. */
struct checkpoint {
    const char *name;
    struct frame caller;
};

/* The checkpoint of the function in which this stands, which must not be inlined. */
#define CHECKPOINT(name) (&(const struct checkpoint){name, CALLERS_FRAME()})

/* Reports a fault, and aborts. The first line is the formatted text, then "the 24-byte block at
 * 0x..." unless `tracked` is NULL, and then `advice`. */
_Noreturn void fault_abort(const struct tracked *tracked, const struct checkpoint *checkpoint,
                           const char *advice, const char *format, ...) PRINTF_LIKE(4, 5) COLD;

/* The same for a crash, but it returns. `verb` is what the crashing code did to the block. */
void fault_report_crash(const struct tracked *tracked, const struct crash *crash, const char *verb,
                        const char *format, ...) PRINTF_LIKE(4, 5) COLD;

/* A call was given an address that is near this block's, or the block has been freed. */
_Noreturn void fault_not_live(const struct tracked *tracked, const void *address,
                              const struct checkpoint *checkpoint) COLD;

/* A call was given an address that is not a live block's. Call with no lock held. */
_Noreturn void fault_bad_address(const void *address, const struct checkpoint *checkpoint) COLD;

/* Aborts unless a call of this family may free the block, and has stated its size correctly if at
 * all (matching.c). */
void matching_check(const struct tracked *tracked, enum call_family family, size_t stated_size,
                    const struct checkpoint *checkpoint);

#endif
