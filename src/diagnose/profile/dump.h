/* The heap profile's files. Writing allocates nothing, so a signal handler may do it, even in a
 * program that is idle or stuck. */
#ifndef DIAGNOSE_PROFILE_DUMP_H
#define DIAGNOSE_PROFILE_DUMP_H

#include "os/lock.h"

/* One thread at a time. */
void dump_follow_options(void);

/* To `path`, or if that is NULL to the file of the option. Returns 0 or an error number, which is
 * EEXIST for a file that holds anything but a profile. */
int dump_write(const char *path);

/* To the file of the option, with `number` after its name unless that is 0. A failure gets a line
 * on standard error. */
void dump_write_or_complain(const char *occasion, unsigned number);

void dump_for_each_lock(lock_step *step);

#endif
