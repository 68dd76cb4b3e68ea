/* The heap profile's files. Writing allocates nothing, so a signal handler may do it, even in a
 * program that is idle or stuck. */
#ifndef DIAGNOSE_PROFILE_DUMP_H
#define DIAGNOSE_PROFILE_DUMP_H

#include "os/lock.h"

/* One thread at a time. */
void dump_follow_options(void);

/* Call when profile_add says that the file is out of date. `untouched_bytes` is the part of the new
 * block that the program has yet to write to. */
void dump_refresh(size_t untouched_bytes) COLD;

/* To `path`, or if that is NULL to the file of the option. Returns 0 or an error number, which is
 * EEXIST for a file that holds anything but a profile. */
int dump_write(const char *path);

/* To the file of the option, with `number` after its name; or with 0, as the process's last
 * profile. A failure gets a line on standard error. */
void dump_write_or_complain(const char *trigger, unsigned number);

/* To the file of the option, and to PATH.limit, which later profiles do not replace. */
void dump_write_at_limit(const char *trigger);

void dump_restart_after_fork(void);
void dump_for_each_lock(lock_step *step);

#endif
