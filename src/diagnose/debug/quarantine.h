/* Freed blocks of malloc's wait here, first in and first out, before malloc may reuse them. So
 * a stale pointer still leads to its own block, and a write through it shows when the block leaves.
 */
#ifndef DIAGNOSE_DEBUG_QUARANTINE_H
#define DIAGNOSE_DEBUG_QUARANTINE_H

#include "diagnose/debug/fault.h"

/* Whether it could ever hold this block. */
bool quarantine_can_hold(const struct tracked *tracked);

/* Takes a block that is poisoned and sealed as freed, and releases older ones to make room. */
void quarantine_admit(const struct tracked *tracked, const struct checkpoint *checkpoint);

/* Checks and releases every block. Returns whether there were any. */
bool quarantine_empty(const struct checkpoint *checkpoint);

/* Finds the block that holds an address. For a signal handler: it gives up rather than wait. */
bool quarantine_find(uintptr_t address, struct tracked *tracked);

size_t quarantine_bytes(void);

void quarantine_for_each_lock(lock_step *step);

#endif
