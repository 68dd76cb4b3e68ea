/* A heap profile, read from its file. docs/profiling.md describes the format. */
#ifndef CLI_HEAP_PROFILE_H
#define CLI_HEAP_PROFILE_H

#include "diagnose/profile/estimate.h"
#include "os/array.h"

#include <time.h>

/* A function, at a call that it makes. */
struct call {
    const char *function;
    const char *place; /* "file:line", or else "module+address" */
    bool is_wrapper;   /* it allocates on its caller's behalf */
};

/* A stack that has allocated. */
struct origin {
    struct holdings holdings;
    size_t first_address, address_count; /* in the profile's `addresses`; the innermost first */
    /* From naming_name_calls. There is at least one call: the first that is no wrapper. */
    const struct call **calls;
    size_t call_count;
    const struct call *wrapper; /* what that one called, or NULL */
};

/* A part of a file that was mapped as code. */
struct code {
    uintptr_t start, end;
    uint64_t offset;
    const char *path;
};

/* Text in it holds no control characters, except for the paths. */
struct heap_profile {
    uint64_t version;
    time_t file_time;
    struct holdings sum;
    struct array origins, addresses, codes;
    /* The rest is absent from version 1. */
    const char *process;  /* such as: 8495 "notes" */
    const char *occasion; /* such as "at exit" */
    uint64_t interval, time_ms, peak_ms, step_ms;
    struct array history; /* the most bytes in each step */
};

static inline bool heap_profile_has_peak(const struct heap_profile *profile)
{
    return profile->version >= 2;
}

/* Returns false, after a message, if the file cannot be used. The memory is never freed. */
bool heap_profile_read(const char *path, struct heap_profile *profile);

/* Such as "at the peak". */
const char *heap_profile_measure_name(const struct heap_profile *profile, enum measure measure);

#endif
