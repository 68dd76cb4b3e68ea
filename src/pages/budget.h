/* How much empty memory may stay resident.
 *
 * Purging by amount alone thrashes when a heap swells and empties over and over; purging by time
 * alone leaves everything with a process that goes idle. So a modest allowance is free, and what
 * exceeds it is purged at once; memory that is soon needed again, purged or not, earns a larger
 * allowance; and memory that lies unused is purged whatever the allowance, which then shrinks
 * again.
 *
 * The lock of the arena, or of the mappings, guards its budget. */
#ifndef PAGES_BUDGET_H
#define PAGES_BUDGET_H

#include "base/base.h"

struct budget {
    size_t used;          /* bytes in taken runs */
    _Atomic size_t dirty; /* bytes resident in free runs; others peek at it for a hint */
    size_t earned;
    size_t regrettable; /* bytes purged for exceeding the allowance, and not needed since */
    uint64_t purged_at_ms;
    size_t least_dirty, most_dirty; /* in this period */
    size_t stale;                   /* bytes that lay unused for a whole period; at most `dirty` */
};

/* Call after each change that leaves less dirty. */
static inline void budget_note_low(struct budget *budget)
{
    budget->least_dirty = min_size(budget->least_dirty, PEEK(budget->dirty));
    budget->stale = min_size(budget->stale, PEEK(budget->dirty));
}

/* A swing that has come once is likely to come again, and somewhat larger. */
enum { EARNED_PER_SWING = 2 };

/* Call after each allocation. */
static inline void budget_note_reuse(struct budget *budget)
{
    size_t swing = excess_over(budget->most_dirty, PEEK(budget->dirty));
    budget->earned = max_size(budget->earned, EARNED_PER_SWING * swing);
    budget_note_low(budget);
}

/* Call after each purge, which is no swing. */
static inline void budget_note_purged(struct budget *budget, size_t bytes)
{
    budget->most_dirty = excess_over(budget->most_dirty, bytes);
    budget_note_low(budget);
}

/* Call after each free. Returns the bytes to purge now. `share` is this budget's part of the
 * `retain` option. */
size_t budget_excess(struct budget *budget, size_t share);

/* A purge of the excess gave back `purged` of the `wanted` bytes. */
void budget_note_excess_purged(struct budget *budget, size_t wanted, size_t purged);

/* Pages that were not resident had to be taken. */
void budget_note_fresh(struct budget *budget, size_t bytes);

/* Ends a period. `was_idle` says that nothing has been freed for all of purge_delay. */
void budget_end_period(struct budget *budget, bool was_idle);

/* Returns how many stale bytes to purge now, and counts them as dealt with. */
size_t budget_take_stale(struct budget *budget, size_t most);

/* Forgets what was earned, after a trim. */
void budget_reset(struct budget *budget);

#endif
