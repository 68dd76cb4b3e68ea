/* The directory of all depots. */
#ifndef DEPOT_DIRECTORY_H
#define DEPOT_DIRECTORY_H

#include "depot/depot.h"

typedef void depot_visitor(struct depot *depot, void *context);

/* Gives the depot its `number`, which keeps it out of others' way, but does not show it yet.
 * Returns false if there is no memory. */
bool directory_reserve(struct depot *depot);

/* Shows a depot to visitors, once it is complete. */
void directory_show(struct depot *depot);

/* Likewise, one that the program has destroyed, and that is kept for reuse. */
void directory_show_as_spare(struct depot *depot);

/* Hides it again, and waits for the visits in progress. */
void directory_hide(struct depot *depot);

/* The first step in destroying what the program says is a `noun`: hides it, or aborts if it is not
 * a living one. Reads nothing at `handle` before it knows. */
void directory_claim(const void *handle, const char *noun);

void directory_release(struct depot *depot);

/* Visits each depot with no lock held. It cannot be destroyed during its visit. */
void directory_for_each(depot_visitor *visit, void *context);

/* Before a trim's barrier, so that this one serves the depots too. */
void directory_recall_all(void);

/* Around fork. The depots' locks come later in the lock order than the directory's. */
void directory_for_own_lock(lock_step *step);
void directory_for_each_depot_lock(lock_step *step);
void directory_forget_other_visitors(void);

#endif
