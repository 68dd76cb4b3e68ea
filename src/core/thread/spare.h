/* Free blocks that one thread's shelf has no use for. Other threads adopt such slabs before they
 * make new ones; and if the heap grows or time passes all the same, we punch holes in them. */
#ifndef CORE_THREAD_SPARE_H
#define CORE_THREAD_SPARE_H

#include "core/thread/thread.h"

/* Owns the slabs of threads that have gone. It has shelves like any thread, but never an owner. */
extern HIDDEN struct thread abandoned;

void spare_init(void);

/* Unlocks a thread's shelf whose blocks or slabs have changed. */
void spare_unlock(struct shelf *shelf);

/* Moves others' slabs to this shelf, which is locked, until it has more than `wanted` free blocks.
 * Returns whether there were any. */
bool spare_adopt(struct shelf *shelf, size_t wanted);

/* Moves all of a thread's slabs to `abandoned`. */
void spare_bequeath(struct thread *thread);

/* ---- These are called with no lock held but decay's ---- */

/* The bytes that holes might win, beyond what the heap may keep. */
size_t spare_excess(void);

/* Purges about `most` bytes of that, if the heap is larger than it has ever needed to be. Below
 * that size, spare blocks add nothing to the program's peak, and are left to decay. */
void spare_make_room(size_t most);

/* Punches holes until about this many bytes are purged. A search that finds nothing counts as some
 * bytes too. Returns the total. */
size_t spare_punch(size_t bytes);

/* Punches holes in every thread's slabs that have changed since the last time. */
void spare_punch_all(void);

void spare_for_each_lock(lock_step *step);

#endif
