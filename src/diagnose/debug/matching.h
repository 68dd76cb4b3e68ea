/* In debug mode a block has to be released by the counterpart of the call that allocated it. */
#ifndef DIAGNOSE_DEBUG_MATCHING_H
#define DIAGNOSE_DEBUG_MATCHING_H

#include "diagnose/blocks/modes.h"
#include "diagnose/debug/fault.h"

static inline void matching_note(struct block_header *header, enum call_family family)
{
    if (modes_have(MODE_DEBUG))
        header_set_family(header, family);
}

void matching_check_slowly(const struct tracked *tracked, enum call_family family,
                           size_t stated_size, const struct occasion *occasion);

/* Aborts if the block is of another family, or if the call states another size than it has. */
static inline void matching_check(const struct tracked *tracked, enum call_family family,
                                  size_t stated_size, const struct occasion *occasion)
{
    bool has_size = stated_size == SIZE_NOT_STATED || stated_size == tracked->header.size;
    if (UNLIKELY(header_family(&tracked->header) != family || !has_size))
        matching_check_slowly(tracked, family, stated_size, occasion);
}

#endif
