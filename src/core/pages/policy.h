/* The page policy: how much free memory stays resident, and which fresh memory gets huge pages.
 * policy.c has the rules, and docs/design.md works through an example. */
#ifndef CORE_PAGES_POLICY_H
#define CORE_PAGES_POLICY_H

#include "core/pages/run.h"
#include "os/lock.h"

/* In bytes. */
struct usage {
    size_t small; /* in slabs of blocks up to a page, which are sure to be written */
    size_t large; /* in other taken runs, of which the program may write any part */
    size_t dirty; /* free, and resident */
};

/* Tells of a change from `*reported` to `now`, and brings the first up to date. */
void policy_report(struct usage *reported, struct usage now);

/* The sum of `small` and `large` in all that has been reported. Takes no lock. */
size_t policy_bytes_in_use(void);

/* ---- Free memory ---- */

/* Whether there is more than may stay. Takes no lock. */
bool policy_has_excess(void);
size_t policy_excess(void);

/* How much of a freed mapping may stay. The rest counts as purged. */
size_t policy_admit(size_t bytes);

/* The run that was last reported, of `size` bytes, has taken `fresh` that were not resident. */
void policy_note_fresh(size_t fresh, size_t size);
void policy_note_purged(size_t bytes);

/* Ends a period of decay. What lay unused throughout it is now stale. */
void policy_end_period(bool was_idle);

/* Turns up to `most` stale bytes into excess. Returns whether none are left. */
bool policy_expire(size_t most);

/* Forgets what repeated bursts have earned. */
void policy_note_trim(void);

/* Up to this much free memory stays resident however long it lies unused. Only a trim purges it. */
void policy_keep(size_t bytes);
bool policy_is_keeping(void);

/* ---- Huge pages ---- */

/* `candidates` are whole huge pages, none of them touched yet, for a run that has been reported.
 * Asks the kernel to make some of them huge, and returns those. */
struct range policy_make_huge(struct range candidates, const struct run_request *request);

/* Call before pages are purged, unmapped or moved, which erases the sign of their use. */
void policy_before_release(struct range pages);

/* Whether the heap has grown so little that it should take its pages one by one. */
bool policy_is_young(void);

/* A forked child is a young heap again, and has written nothing. */
void policy_restart_after_fork(void);

void policy_for_each_lock(lock_step *step);

#endif
