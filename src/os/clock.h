/* The time. Not through libc's clock_gettime, which a preloaded library may have replaced with one
 * that allocates, or that stands still. */
#ifndef OS_CLOCK_H
#define OS_CLOCK_H

#include "base/base.h"

/* A monotonic clock that is cheap to read, and good to a few milliseconds. */
uint64_t os_now_ms(void);

/* The milliseconds since 1970. */
uint64_t os_date_ms(void);

#endif
