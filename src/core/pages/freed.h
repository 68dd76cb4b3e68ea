/* Mappings that have been freed, and are kept for reuse while the policy allows. Their pages stay
 * charged to the account. */
#ifndef CORE_PAGES_FREED_H
#define CORE_PAGES_FREED_H

#include "core/pages/policy.h"

/* The first keeps what it may of a mapping; the second nothing. */
void freed_add(struct range range);
void freed_release(struct range range);

/* These return a range that may be shorter than `size`, or empty. The second takes only the
 * rest of a mapping whose start was taken, since mremap would refuse any other pair. */
struct range freed_take(size_t size, enum run_use use);
struct range freed_take_at(const char *start, size_t size);

/* Unmaps about this much of them, as far as they go. Returns the bytes. */
size_t freed_give_back(size_t bytes);

/* Moves pages to the start of `place`. Returns how many bytes; or SIZE_MAX if that failed, and
 * `place` may be unmapped. */
size_t freed_donate(struct range place);

/* Needs no lock. */
size_t freed_bytes(void);

void freed_for_each_lock(lock_step *step);

#endif
