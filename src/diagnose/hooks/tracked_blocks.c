#include "diagnose/hooks/tracked_blocks.h"

#include "core/malloc/malloc.h"
#include "diagnose/blocks/modes.h"
#include "diagnose/debug/matching.h"
#include "diagnose/debug/poison.h"
#include "diagnose/debug/quarantine.h"
#include "diagnose/guard/guard_sampler.h"
#include "diagnose/hooks/guarded_blocks.h"
#include "diagnose/hooks/tracked_heaps.h"
#include "diagnose/hooks/tracked_objects.h"
#include "diagnose/leaks/leaks.h"
#include "diagnose/profile/profile.h"
#include "objects/zone/misuse.h"
#include "reclaim/retry.h"

#include <errno.h>
#include <string.h>

/* A poisoned block that grows gets this part more, or growing by steps would take quadratic time.
 */
enum { TRACKED_BLOCK_HEADROOM_DIVISOR = 4 };

/* ---- Allocating ---- */

/* Its offset is 0 if the block is to be plain. */
static struct block_header plan_header(size_t size, size_t align, enum call_family family,
                                       const struct frame *caller)
{
    struct block_header header = {.size = HEADER_SIZE(size)};
    if (size > RUN_SIZE_LIMIT || align > TRACKED_ALIGN_LIMIT)
        return header;
    header_note_origin(&header, caller);
    header.flags = modes_have(MODE_DEBUG) ? HEADER_POISONED : 0;
    if (header.flags || header.allocated_by)
        header.offset =
            (uint32_t)round_up(header.flags ? POISONED_OFFSET : PLAIN_OFFSET, max_size(align, 1));
    matching_note(&header, family);
    return header;
}

/* The program's address must lie inside the block, even for a size of 0. */
static size_t block_size_for(const struct block_header *header)
{
    size_t size = header->size;
    return header->offset +
           (header->flags & HEADER_POISONED ? size + RED_ZONE_SIZE : max_size(size, 1));
}

static char *alloc_block(const struct block_request *request, const struct occasion *occasion)
{
    char *block = request->zeroed || request->align ? NULL : malloc_alloc(request->size);
    if (UNLIKELY(!block))
        block = retry_alloc(request);
    if (UNLIKELY(!block) && quarantine_empty(occasion))
        block = retry_alloc(request);
    return block;
}

void *tracked_hand_out(const struct tracked *tracked, size_t initialized)
{
    const struct block_header *header = &tracked->header;
    if (!header->offset)
        return tracked->block;
    /* The map leads to a large block only from its first KiB. */
    struct slab *slab = header->offset >= UNIT_SIZE ? malloc_find(tracked->block) : NULL;
    if (UNLIKELY(slab) && slab_is_large(slab) && slab->run.state == RUN_TAKEN)
        segment_map_interior(&slab->run);
    if (header->flags & HEADER_POISONED) {
        poison_new(tracked_address(tracked) + initialized, header->size - initialized);
        poison_red_zones(tracked);
    } else if (modes_have(MODE_RECORD)) {
        leaks_clear_new(tracked_address(tracked) + initialized, header->size - initialized);
    }
    if (header->weight)
        profile_add(header);
    header_seal(tracked);
    return tracked_address(tracked);
}

ALWAYS_INLINE void *tracked_block_alloc(struct block_request request, enum call_family family,
                                        bool is_guarded, const struct frame *caller)
{
    if (modes_have(MODE_FAIL) && modes_count_toward_failure())
        return NULL;
    void *guarded = UNLIKELY(is_guarded) ? guarded_alloc(&request, family, caller) : NULL;
    if (guarded)
        return guarded;
    struct tracked tracked = {.header = plan_header(request.size, request.align, family, caller)};
    size_t initialized = request.zeroed ? request.size : 0;
    request.size = block_size_for(&tracked.header);
    tracked.block = alloc_block(&request, &(struct occasion){"malloc", caller});
    return tracked.block ? tracked_hand_out(&tracked, initialized) : NULL;
}

static NOINLINE void *alloc_and_sample(struct block_request request, enum call_family family,
                                       const struct frame *caller)
{
    void *block = tracked_block_alloc(request, family, guard_sampler_chooses(), caller);
    guard_sampler_resume();
    return block;
}

NOINLINE void *tracked_alloc(size_t size, size_t align, bool zeroed)
{
    const struct frame caller = CALLERS_FRAME();
    struct block_request request = {size, align, zeroed};
    return guard_sampler_is_on() ? alloc_and_sample(request, FAMILY_MALLOC, &caller)
                                 : tracked_block_alloc(request, FAMILY_MALLOC, false, &caller);
}

NOINLINE void *tracked_alloc_as(size_t size, size_t align, enum call_family family)
{
    const struct frame caller = CALLERS_FRAME();
    struct block_request request = {size, align, false};
    return guard_sampler_is_on() ? alloc_and_sample(request, family, &caller)
                                 : tracked_block_alloc(request, family, false, &caller);
}

/* ---- Freeing ---- */

ALWAYS_INLINE void tracked_block_find_live(const void *address, struct tracked *tracked,
                                           const struct occasion *occasion)
{
    if (UNLIKELY(!PEEK(headers_exist) || !header_locate(address, tracked) ||
                 !header_read(tracked) || tracked_address(tracked) != address ||
                 (tracked->header.flags & HEADER_FREED)))
        fault_bad_address(address, occasion);
}

void tracked_claim(const void *address, struct tracked *tracked, const struct occasion *occasion)
{
    tracked_block_find_live(address, tracked, occasion);
    if (UNLIKELY(!header_claim(tracked)))
        fault_bad_address(address, occasion);
    if (tracked->header.flags & HEADER_POISONED)
        poison_check(tracked, occasion);
}

void tracked_free_claimed(struct tracked *tracked, const struct occasion *occasion)
{
    struct block_header *header = &tracked->header;
    bool is_object = slab_tag(tracked->slab) & TAG_ZONE;
    if (header->weight)
        profile_remove(header);
    bool is_watched = (header->flags & HEADER_POISONED) &&
                      (is_object || (modes_have(MODE_DEBUG) && quarantine_can_hold(tracked)));
    if (is_watched) {
        header->freed_by = stacks_capture(occasion->caller, SHORT_TRACE);
        poison_freed(tracked);
    }
    header->flags |= HEADER_FREED;
    if (is_watched || is_object)
        header_seal(tracked);

    if (is_object)
        tracked_object_release(tracked);
    else if (is_watched)
        quarantine_admit(tracked, occasion);
    else
        malloc_free(tracked->slab, tracked->block);
}

static const struct zone *tracked_block_owner_of(const struct tracked *tracked)
{
    return slab_tag(tracked->slab) & TAG_ZONE ? zone_of(tracked->slab) : NULL;
}

ALWAYS_INLINE void tracked_block_release(void *address, size_t stated_size,
                                         const struct zone *owner, enum call_family family,
                                         const struct occasion *occasion)
{
    struct tracked tracked;
    if (!owner && guard_find(address, &tracked)) {
        matching_check(&tracked, family, stated_size, occasion);
        guarded_free(&tracked, occasion);
        return;
    }
    tracked_claim(address, &tracked, occasion);
    if (UNLIKELY(owner) && tracked_block_owner_of(&tracked) != owner)
        misuse_wrong_owner("free", tracked.slab, address, owner);
    matching_check(&tracked, family, stated_size, occasion);
    tracked_free_claimed(&tracked, occasion);
}

NOINLINE void tracked_free(void *address, size_t stated_size, const struct zone *owner)
{
    const struct frame caller = CALLERS_FRAME();
    const char *call = stated_size == SIZE_NOT_STATED ? "free" : "free_sized";
    tracked_block_release(address, stated_size, owner, FAMILY_MALLOC,
                          &(struct occasion){call, &caller});
}

NOINLINE void tracked_free_as(void *address, size_t stated_size, enum call_family family)
{
    const struct frame caller = CALLERS_FRAME();
    const char *call = family == FAMILY_NEW         ? "delete"
                       : family == FAMILY_NEW_ARRAY ? "delete[]"
                                                    : "free";
    tracked_block_release(address, stated_size, NULL, family, &(struct occasion){call, &caller});
}

NOINLINE size_t tracked_usable_size(const void *address)
{
    const struct frame caller = CALLERS_FRAME();
    struct tracked tracked;
    if (!guard_find(address, &tracked))
        tracked_block_find_live(address, &tracked,
                                &(struct occasion){"malloc_usable_size", &caller});
    return tracked.header.size;
}

NOINLINE void tracked_release_freed(void)
{
    const struct frame caller = CALLERS_FRAME();
    quarantine_empty(&(struct occasion){"a trim", &caller});
}

/* ---- Resizing ---- */

static void *move(struct tracked *old, struct tracked *new, const struct occasion *occasion)
{
    size_t needed = block_size_for(&new->header);
    size_t had = slab_block_size(old->slab);
    if (needed > had && needed < had + had / TRACKED_BLOCK_HEADROOM_DIVISOR)
        new->block = malloc_alloc(had + had / TRACKED_BLOCK_HEADROOM_DIVISOR);
    if (!new->block)
        new->block = alloc_block(&(struct block_request){.size = needed}, occasion);
    if (!new->block)
        return NULL;
    size_t kept = min_size(old->header.size, new->header.size);
    memcpy(tracked_address(new), tracked_address(old), kept);
    tracked_free_claimed(old, occasion);
    return tracked_hand_out(new, kept);
}

/* A poisoned block that has to move goes through the quarantine; the engine may move any other. */
static void *resize_claimed(struct tracked *old, size_t size, const struct occasion *occasion)
{
    if (modes_have(MODE_FAIL) && modes_count_toward_failure())
        return NULL;
    struct tracked new = {.header = plan_header(size, 0, FAMILY_MALLOC, occasion->caller)};
    /* A sample keeps its header, or a growing buffer would be copied as it came and went. */
    if (!new.header.offset && old->header.offset == PLAIN_OFFSET)
        new.header.offset = PLAIN_OFFSET;

    size_t needed = block_size_for(&new.header);
    size_t room = slab_block_size(old->slab);
    bool is_poisoned = new.header.flags &HEADER_POISONED;
    if (new.header.offset != old->header.offset ||
        (is_poisoned && (needed > room || needed < room / 2)))
        return move(old, &new, occasion);
    new.block = is_poisoned ? old->block : retry_realloc(old->slab, old->block, needed);
    if (!new.block)
        return NULL;
    if (old->header.weight)
        profile_remove(&old->header);
    return tracked_hand_out(&new, min_size(old->header.size, size));
}

static void *resize_guarded(const struct tracked *old, size_t size, const struct occasion *occasion)
{
    matching_check(old, FAMILY_MALLOC, SIZE_NOT_STATED, occasion);
    void *moved = NULL;
    if (size) {
        bool is_guarded =
            guard_sampler_is_on() && guarded_survives_resizing(old->header.size, size);
        moved = tracked_block_alloc((struct block_request){.size = size}, FAMILY_MALLOC, is_guarded,
                                    occasion->caller);
        if (!moved)
            return NULL;
        memcpy(moved, old->block, min_size(old->header.size, size));
    }
    guarded_free(old, occasion);
    return moved;
}

NOINLINE void *tracked_realloc(void *address, size_t size)
{
    const struct frame caller = CALLERS_FRAME();
    const struct occasion occasion = {"realloc", &caller};
    struct tracked old;
    if (guard_find(address, &old))
        return resize_guarded(&old, size, &occasion);
    tracked_claim(address, &old, &occasion);
    if (UNLIKELY(heap_owner_of(old.slab)))
        return tracked_heap_resize(&old, size, &occasion);
    if (UNLIKELY(tracked_block_owner_of(&old)))
        misuse_wrong_owner("realloc", old.slab, address, NULL);
    matching_check(&old, FAMILY_MALLOC, SIZE_NOT_STATED, &occasion);
    if (UNLIKELY(size == 0)) {
        tracked_free_claimed(&old, &occasion);
        return NULL;
    }
    void *resized = resize_claimed(&old, size, &occasion);
    if (!resized)
        header_seal(&old);
    return resized;
}

NOINLINE void *tracked_realloc_plain(struct slab *slab, void *block, size_t size)
{
    const struct frame caller = CALLERS_FRAME();
    struct tracked old = {slab, block, {.size = HEADER_SIZE(slab_block_size(slab))}};
    return resize_claimed(&old, size, &(struct occasion){"realloc", &caller});
}
