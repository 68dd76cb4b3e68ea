/* Reports of misused blocks. Each has a line that says what happened, and then the stacks that
 * allocated the block, freed it, and found the fault. */
#ifndef DIAGNOSE_DEBUG_FAULT_H
#define DIAGNOSE_DEBUG_FAULT_H

#include "diagnose/blocks/header.h"
#include "diagnose/debug/crash_handler.h"

/* When a check runs: in a call of the program's, such as "free", or at some other moment, such as
 * "at exit". Then `caller` is all zeros. */
struct checkpoint {
    const char *name;
    struct frame caller;
};

/* The checkpoint of the function in which this stands, which must not be inlined. */
#define CHECKPOINT(name) (&(const struct checkpoint){name, CALLERS_FRAME()})

/* Reports a fault, and aborts. The first line is the formatted text, then "the 24-byte block at
 * 0x..." unless `tracked` is NULL, and then `advice`. */
_Noreturn void fault_abort(const struct tracked *tracked, const struct checkpoint *checkpoint,
                           const char *advice, const char *format, ...) PRINTF_LIKE(4, 5) COLD;

/* The same for a crash, but it returns. `verb` is what the crashing code did to the block. */
void fault_report_crash(const struct tracked *tracked, const struct crash *crash, const char *verb,
                        const char *format, ...) PRINTF_LIKE(4, 5) COLD;

/* A call was given an address that is near this block's, or the block has been freed. */
_Noreturn void fault_not_live(const struct tracked *tracked, const void *address,
                              const struct checkpoint *checkpoint) COLD;

/* A call was given an address that is not a live block's. Call with no lock held. */
_Noreturn void fault_bad_address(const void *address, const struct checkpoint *checkpoint) COLD;

/* Aborts unless a call of this family may free the block, and has stated its size correctly if at
 * all (matching.c). */
void matching_check(const struct tracked *tracked, enum call_family family, size_t stated_size,
                    const struct checkpoint *checkpoint);

#endif
