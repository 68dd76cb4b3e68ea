/* Takes memory out of a free run and makes it ready for use: charges its fresh pages to the
 * account, and spares the program page faults where it will fill them anyway. */
#ifndef CORE_PAGES_COMMIT_H
#define CORE_PAGES_COMMIT_H

#include "core/pages/arena.h"

/* What is left to do once the arena is unlocked. */
struct commit {
    struct range clear, populate, dump;
};

/* Returns the taken run; or NULL, having changed nothing, at the limit. The arena is locked. */
struct run *commit_cut(struct arena *arena, struct free_run *free, struct range cut,
                       const struct run_request *request, struct commit *commit);

/* The caller holds the run. */
void commit_finish(const struct commit *commit);

#endif
