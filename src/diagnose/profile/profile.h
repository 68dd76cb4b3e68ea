/* The profile's numbers: what each allocating stack holds, held at the heap's peak and has ever
 * allocated, and the heap's size over time. All are estimates, from the samples. */
#ifndef DIAGNOSE_PROFILE_PROFILE_H
#define DIAGNOSE_PROFILE_PROFILE_H

#include "diagnose/blocks/header.h"
#include "diagnose/profile/estimate.h"

/* Enough for a chart as wide as a screen. When they run out, each step doubles in length. */
enum { HISTORY_STEPS = 512 };

/* Times count from profile_start_clock. */
struct snapshot {
    size_t site_count;
    uint64_t now_ms, peak_ms, step_ms;
    size_t step_count;
    uint64_t most_bytes[HISTORY_STEPS]; /* in each step */
};

/* Only the first call counts, and only before the first sample. */
void profile_start_clock(void);

/* These are for headers that have a weight. */
void profile_add(const struct block_header *header);
void profile_remove(const struct block_header *header);

/* Notes all the numbers as they are at one moment. They last until the next call. Needs no memory,
 * since a profile is wanted most when there is none. */
const struct snapshot *profile_take_snapshot(void);

/* A site's part of the snapshot. Each estimate that has bytes has blocks. */
const struct stack *profile_read_site(size_t index, struct holdings *holdings);

void profile_for_each_lock(lock_step *step);

#endif
