/* Makes a segment's pages ready for use: charges them to the account, and spares the program page
 * faults where the memory is about to be filled anyway. */
#ifndef PAGES_COMMIT_H
#define PAGES_COMMIT_H

#include "pages/segment.h"

struct commit {
    struct range pages;    /* those that changed: the ones asked for, and maybe their neighbours */
    size_t fresh_bytes;    /* how much of them was not resident before */
    struct range populate; /* left for commit_finish */
    uint64_t collapse;     /* likewise; bits as in segment.huge */
};

/* Commits the pages that `wanted` overlaps, which lies in the free run `room`. The arena's lock is
 * held. Returns false, having changed nothing, at the limit. */
bool commit_begin(struct commit *commit, struct range wanted, struct range room, enum run_use use);

/* The slow part, which changes no contents and needs no lock. The caller holds the run. */
void commit_finish(const struct commit *commit);

#endif
