/* The heap profile: for each allocating stack, estimates of what is live and of what has ever been
 * allocated, in the text format that pprof calls a legacy heap profile. */
#ifndef PROFILE_PROFILE_H
#define PROFILE_PROFILE_H

#include "track/label.h"

/* These are for labels that have a weight. */
void profile_add(const struct label *label);
void profile_remove(const struct label *label);

/* One thread at a time. */
void profile_follow_options(void);

/* To `path`, or if that is NULL to the file of the option. Returns 0 or an error number. */
int profile_write(const char *path);

/* At exit: writes the profile, if there is one. */
void profile_finish(void);

#endif
