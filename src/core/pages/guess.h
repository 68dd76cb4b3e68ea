/* Guesses: fresh memory that is made resident, 2 MiB at a time, before the program writes it.
 *
 * Audits find out how much of a guess is written. The rest of all guesses never exceeds 4 MiB
 * plus a quarter of the memory that is known to be written and is still held. */
#ifndef CORE_PAGES_GUESS_H
#define CORE_PAGES_GUESS_H

#include "core/pages/run.h"
#include "os/lock.h"

/* Call with no lock of this layer held, before taking about `size` fresh bytes. */
void guess_audit(size_t size);

/* `fresh` is about to be used, and `tiles` are untouched huge pages' worths that it reaches into.
 * Returns those of them, up to the last, to guess. */
struct range guess_make(struct range fresh, struct range tiles, enum run_use use);

/* Whether the heap has grown so little that it should take its pages one by one. */
bool guess_is_young(void);

/* Whether this much fresh memory would get huge pages on the strength of what was written. */
bool guess_would_be_huge(size_t size);

/* Makes the system calls for a guess. */
void guess_carry_out(struct range tiles);

/* Part of a guess, which was never used before, has become a slab. That counts as written. */
void guess_vouch_for(struct range slab);

/* `bytes` of a range have been given back. */
void guess_forget(struct range range, size_t bytes);
void guess_move(struct range range, const char *new_start);

/* A forked child is a young heap again: a huge page would be most of its private memory. */
void guess_restart(void);

void guess_for_each_lock(lock_step *step);

#endif
