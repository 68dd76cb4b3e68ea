/* Reads DWARF call frame information, which compilers emit for all code, for the little that a
 * stack trace needs: where a function keeps its return address and its caller's frame pointer. */
#ifndef TRACE_CFI_H
#define TRACE_CFI_H

#include "base/base.h"

/* The caller's stack pointer is the canonical frame address, or CFA. Slots count the words below
 * it. All zeros means that the trace ends here. */
struct frame_rule {
    uint32_t cfa_offset : 31; /* in bytes, from the stack pointer or the frame pointer */
    uint32_t is_from_frame_pointer : 1;
    uint16_t return_slot;
    uint16_t frame_pointer_slot; /* 0 if the function leaves it alone */
};

/* The rule at an instruction of the module that has this .eh_frame_hdr. */
struct frame_rule cfi_find_rule(const uint8_t *unwind_index, uintptr_t address);

#endif
