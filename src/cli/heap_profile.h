/* A heap profile, read from its file. docs/profiling.md describes the format. */
#ifndef CLI_HEAP_PROFILE_H
#define CLI_HEAP_PROFILE_H

#include "diagnose/profile/format.h"
#include "os/array.h"

#include <time.h>

/* A function, at a call that it makes. */
struct call {
    const char *function;
    const char *place; /* "file:line", or else "module+address" */
    bool is_wrapper;   /* it allocates on its caller's behalf */
};

/* Lists are innermost first. */
struct call_list {
    const struct call **at;
    size_t count;
};

/* A stack that has allocated. */
struct trace {
    struct measures measures;
    size_t first_address, address_count; /* in the profile's `addresses` */
    /* The rest is filled in by names_find. Both lists start with the site, which is the first call
     * that is not a wrapper. */
    struct call_list calls;
    struct call_list callers;   /* the same, without the wrappers further out */
    const struct call *wrapper; /* what the site called, or NULL */
};

/* A part of a file that was mapped as code. */
struct code {
    uintptr_t start, end;
    uint64_t offset;
    const char *path;
};

struct recorded_id {
    uintptr_t code; /* an address in the module */
    const char *text;
};

/* Text in it holds no control characters, except for the paths. */
struct heap_profile {
    const char *path;
    uint64_t version;
    bool is_cut_short;
    struct measures sum;
    struct array traces, addresses, codes;
    /* The rest is NULL or 0 if the release that wrote the profile did not record it. */
    const char *process; /* such as: 8495 "notes" */
    const char *trigger; /* such as "at exit" */
    const char *run;
    uint64_t date, interval, time_ms, peak_ms, step_ms;
    struct array history; /* the most bytes in each step */
    struct array build_ids;
    struct footprint footprint, largest_footprint;
    uint64_t resident_peak;
    time_t file_time; /* stands in for the date */
};

/* The profile of another process of the same run. */
struct relative {
    uint64_t peak_bytes;
    const char *path, *program;
};

static inline bool heap_profile_has_peak(const struct heap_profile *profile)
{
    return profile->version >= 2;
}

/* "-" is standard input. Returns false, after a message, if the file cannot be used. The memory is
 * never freed. */
bool heap_profile_read(const char *path, struct heap_profile *profile);

bool heap_profile_was_written(const struct heap_profile *profile, const char *trigger);

/* An array of them, the largest first. */
struct array heap_profile_find_relatives(const struct heap_profile *profile);

#endif
