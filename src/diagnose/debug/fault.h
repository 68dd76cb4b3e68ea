/* What is said of a misused block, before abort(). */
#ifndef DIAGNOSE_DEBUG_FAULT_H
#define DIAGNOSE_DEBUG_FAULT_H

#include "diagnose/blocks/header.h"
#include "diagnose/debug/crash.h"

/* When a check runs: in a call of the program's, such as "free"; or, if there is no caller to show,
 * at some moment, such as "at exit". */
struct occasion {
    const char *call;
    const struct frame *caller;
};

/* The byte at `offset` from the program's address is not as it was left. */
_Noreturn void fault_damage(const struct tracked *tracked, ptrdiff_t offset,
                            const struct occasion *occasion) COLD;

/* A block that should have a header has none. */
_Noreturn void fault_lost_header(const struct tracked *tracked,
                                 const struct occasion *occasion) COLD;

_Noreturn void fault_wrong_size(const struct tracked *tracked, size_t stated_size,
                                const struct occasion *occasion) COLD;

/* The call is not the counterpart of the one that allocated the block. */
_Noreturn void fault_mismatch(const struct tracked *tracked, const struct occasion *occasion) COLD;

/* The call was given an address that is no live block's. Call with no lock held. */
_Noreturn void fault_bad_address(const void *address, const struct occasion *occasion) COLD;

/* These two are for a crash, and return. `source` says where the pointer came from, and `suspect`,
 * which may be NULL, is the freed block that it was probably read from. */
void fault_report_access(const struct crash *crash, const struct tracked *guarded) COLD;
void fault_report_pattern(const struct crash *crash, const char *source,
                          const struct tracked *suspect) COLD;

#endif
