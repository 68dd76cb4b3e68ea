/* Reads DWARF call frame information, which compilers emit for all code, for the little that a
 * stack trace needs: where a function keeps its return address and its caller's frame pointer. */
#ifndef DIAGNOSE_STACK_CFI_H
#define DIAGNOSE_STACK_CFI_H

#include "base/base.h"

enum { CFA_OFFSET_BITS = 24 };

/* The caller's stack pointer is the canonical frame address, or CFA. Slots count the words below
 * it. All zeros means that the trace ends here. */
struct frame_rule {
    uint32_t cfa_offset
        : CFA_OFFSET_BITS; /* in bytes, from the stack pointer or the frame pointer */
    uint32_t is_from_frame_pointer : 1;
    /* A function that realigns the stack keeps the CFA in a word at that offset. */
    uint32_t is_indirect : 1;
    uint32_t is_below : 1;    /* the offset is negative */
    uint32_t added_words : 4; /* to what is kept there */
    uint32_t is_chained : 1;  /* its frame pointer points at its caller's */
    uint16_t return_slot;
    uint16_t frame_pointer_slot; /* 0 if the function leaves it alone */
};

struct frame_layout {
    struct frame_rule rule;
    uintptr_t function;
    int64_t saved_start, saved_end; /* where it keeps its caller's registers, from the CFA */
};

/* The layout at an instruction of the module that has this .eh_frame_hdr. */
struct frame_layout cfi_find_layout(const uint8_t *unwind_index, uintptr_t address);

/* A hash of what that layout follows from, at a small part of its cost; 0 if there is none. `hint`
 * may hold anything, and saves a search if it was last used for the same function. */
uint64_t cfi_fingerprint(const uint8_t *unwind_index, uintptr_t address, _Atomic uint32_t *hint);

#endif
