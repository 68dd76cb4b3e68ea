#include "diagnose/hooks/guarded_blocks.h"

#include "core/slab/classes.h"
#include "diagnose/debug/crashes.h"
#include "diagnose/debug/matching.h"
#include "diagnose/debug/poison.h"
#include "diagnose/profile/profile.h"

/* A guarded block is copied at every realloc. From this size on, that is too dear for one that
 * changes by less than this part, so it leaves for the heap, where it has room to grow. */
#define CHEAP_COPY_LIMIT (16 * KIB)
enum { SMALL_STEP_DIVISOR = 8 };

void *guarded_alloc(const struct block_request *request, enum call_family family,
                    const struct frame *caller)
{
    struct tracked tracked = {
        .block = guard_alloc(request->size, max_size(request->align, MALLOC_ALIGN)),
        .header = {.size = HEADER_SIZE(request->size)},
    };
    if (!tracked.block)
        return NULL;
    crashes_watch_guards();
    header_note_origin(&tracked.header, caller);
    if (!tracked.header.allocated_by)
        tracked.header.allocated_by = stacks_capture(caller, SHORT_TRACE);
    matching_note(&tracked.header, family);
    if (!request->zeroed && modes_have(MODE_DEBUG))
        poison_new(tracked.block, request->size);
    poison_margins(&tracked);
    if (tracked.header.weight)
        profile_add(&tracked.header);
    guard_publish(&tracked);
    return tracked.block;
}

void guarded_free(const struct tracked *tracked, const struct occasion *occasion)
{
    poison_check_margins(tracked, occasion);
    if (!guard_free(tracked, stacks_capture(occasion->caller, SHORT_TRACE)))
        fault_bad_address(tracked->block, occasion);
    if (tracked->header.weight)
        profile_remove(&tracked->header);
}

bool guarded_survives_resizing(size_t size, size_t new_size)
{
    size_t step = max_size(size, new_size) - min_size(size, new_size);
    return new_size <= CHEAP_COPY_LIMIT || step >= size / SMALL_STEP_DIVISOR;
}
