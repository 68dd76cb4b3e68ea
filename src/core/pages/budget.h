/* How much free memory may stay resident, in arenas and freed mappings together. This decides;
 * purge.h acts. docs/design.md has the policy. */
#ifndef CORE_PAGES_BUDGET_H
#define CORE_PAGES_BUDGET_H

#include "os/lock.h"

/* In bytes. */
struct usage {
    size_t used;    /* in taken runs */
    size_t dirty;   /* free, and resident */
    size_t offered; /* the part of `dirty` that the kernel may take */
};

/* To purge or to offer so many bytes. */
struct chore {
    size_t bytes;
    size_t urgent_bytes; /* those of them that are worth breaking up huge pages */
    bool is_offer;
};

/* Set while there may be a chore. */
extern HIDDEN _Atomic bool budget_is_over;

/* Tells of a change from `*reported` to `now`, and brings the first up to date. */
void budget_report(struct usage *reported, struct usage now);

/* Pages that were not resident have been taken. */
void budget_note_fresh(size_t bytes);

/* How much of a freed mapping may stay. The rest counts as purged. */
size_t budget_admit(size_t bytes);

/* Returns 0 bytes when nothing is left to do. */
struct chore budget_next_chore(void);
void budget_note_done(struct chore chore, size_t bytes);

/* Ends a period, and returns the purging of what lay unused throughout. */
struct chore budget_end_period(bool was_idle);

/* Forgets what was earned, after a trim. */
void budget_reset(void);

/* Only a trim takes this much, however long it lies unused. */
void budget_keep(size_t bytes);
bool budget_is_keeping(void);

/* A running total of the fresh bytes taken. */
size_t budget_growth(void);

void budget_for_each_lock(lock_step *step);

#endif
