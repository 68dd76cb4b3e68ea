/* malloc's calls on guarded blocks: their stacks, their margins and their part in the profile. */
#ifndef DIAGNOSE_HOOKS_GUARDED_BLOCKS_H
#define DIAGNOSE_HOOKS_GUARDED_BLOCKS_H

#include "diagnose/debug/fault.h"
#include "diagnose/guard/guard.h"
#include "reclaim/retry.h"

/* NULL if it cannot be guarded. */
void *guarded_alloc(const struct block_request *request, enum call_family family,
                    const struct frame *caller);

/* For a block from guard_find. Aborts if its margins are damaged. */
void guarded_free(const struct tracked *tracked, const struct occasion *occasion);

/* Whether a guarded block stays so when realloc moves it. */
bool guarded_survives_resizing(size_t size, size_t new_size);

#endif
