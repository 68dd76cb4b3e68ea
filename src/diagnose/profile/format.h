/* The profile's text: what pprof calls a legacy heap profile, with the rest in comments. */
#ifndef DIAGNOSE_PROFILE_FORMAT_H
#define DIAGNOSE_PROFILE_FORMAT_H

#include "os/output.h"

/* One thread at a time. `occasion` is such as "at exit". */
void format_write_profile(struct writer *out, const char *occasion);

#endif
