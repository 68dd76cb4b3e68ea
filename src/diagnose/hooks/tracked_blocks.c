#include "diagnose/hooks/tracked_blocks.h"

#include "core/malloc/malloc.h"
#include "diagnose/blocks/modes.h"
#include "diagnose/debug/matching.h"
#include "diagnose/debug/paint.h"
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

/* A painted block that grows gets this part more, or growing by steps would take quadratic time. */
enum { TRACKED_BLOCK_HEADROOM_DIVISOR = 4 };

/* ---- Allocating ---- */

/* Its offset is 0 if the block is to be plain. */
static struct label plan_label(size_t size, size_t align, enum call_family family,
                               const struct frame *caller)
{
    struct label label = {.size = LABEL_SIZE(size)};
    if (size > RUN_SIZE_LIMIT || align > TRACKED_ALIGN_LIMIT)
        return label;
    label_note_origin(&label, caller);
    label.flags = modes_have(MODE_DEBUG) ? LABEL_PAINTED : 0;
    if (label.flags || label.allocated_by)
        label.offset =
            (uint32_t)round_up(label.flags ? PAINTED_OFFSET : PLAIN_OFFSET, max_size(align, 1));
    matching_note(&label, family);
    return label;
}

/* The program's address must lie inside the block, even for a size of 0. */
static size_t block_size_for(const struct label *label)
{
    size_t size = label->size;
    return label->offset +
           (label->flags & LABEL_PAINTED ? size + RED_ZONE_SIZE : max_size(size, 1));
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
    const struct label *label = &tracked->label;
    if (!label->offset)
        return tracked->block;
    /* The map leads to a large block only from its first KiB. */
    struct slab *slab = label->offset >= UNIT_SIZE ? malloc_find(tracked->block) : NULL;
    if (UNLIKELY(slab) && slab_is_large(slab) && slab->run.state == RUN_TAKEN)
        segment_map_interior(&slab->run);
    if (label->flags & LABEL_PAINTED) {
        paint_new(tracked_address(tracked) + initialized, label->size - initialized);
        paint_red_zones(tracked);
    } else if (modes_have(MODE_RECORD)) {
        leaks_clear_new(tracked_address(tracked) + initialized, label->size - initialized);
    }
    if (label->weight)
        profile_add(label);
    label_seal(tracked);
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
    struct tracked tracked = {.label = plan_label(request.size, request.align, family, caller)};
    size_t initialized = request.zeroed ? request.size : 0;
    request.size = block_size_for(&tracked.label);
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
    if (UNLIKELY(!PEEK(labels_exist) || !label_locate(address, tracked) || !label_read(tracked) ||
                 tracked_address(tracked) != address || (tracked->label.flags & LABEL_FREED)))
        fault_bad_address(address, occasion);
}

void tracked_claim(const void *address, struct tracked *tracked, const struct occasion *occasion)
{
    tracked_block_find_live(address, tracked, occasion);
    if (UNLIKELY(!label_claim(tracked)))
        fault_bad_address(address, occasion);
    if (tracked->label.flags & LABEL_PAINTED)
        paint_check(tracked, occasion);
}

void tracked_free_claimed(struct tracked *tracked, const struct occasion *occasion)
{
    struct label *label = &tracked->label;
    bool is_object = slab_tag(tracked->slab) & TAG_ZONE;
    if (label->weight)
        profile_remove(label);
    bool is_watched = (label->flags & LABEL_PAINTED) &&
                      (is_object || (modes_have(MODE_DEBUG) && quarantine_can_hold(tracked)));
    if (is_watched) {
        label->freed_by = stacks_capture(occasion->caller, SHORT_TRACE);
        paint_freed(tracked);
    }
    label->flags |= LABEL_FREED;
    if (is_watched || is_object)
        label_seal(tracked);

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
    return tracked.label.size;
}

NOINLINE void tracked_release_freed(void)
{
    const struct frame caller = CALLERS_FRAME();
    quarantine_empty(&(struct occasion){"a trim", &caller});
}

/* ---- Resizing ---- */

static void *move(struct tracked *old, struct tracked *new, const struct occasion *occasion)
{
    size_t needed = block_size_for(&new->label);
    size_t had = slab_block_size(old->slab);
    if (needed > had && needed < had + had / TRACKED_BLOCK_HEADROOM_DIVISOR)
        new->block = malloc_alloc(had + had / TRACKED_BLOCK_HEADROOM_DIVISOR);
    if (!new->block)
        new->block = alloc_block(&(struct block_request){.size = needed}, occasion);
    if (!new->block)
        return NULL;
    size_t kept = min_size(old->label.size, new->label.size);
    memcpy(tracked_address(new), tracked_address(old), kept);
    tracked_free_claimed(old, occasion);
    return tracked_hand_out(new, kept);
}

/* A painted block that has to move goes through the quarantine; the engine may move any other. */
static void *resize_claimed(struct tracked *old, size_t size, const struct occasion *occasion)
{
    if (modes_have(MODE_FAIL) && modes_count_toward_failure())
        return NULL;
    struct tracked new = {.label = plan_label(size, 0, FAMILY_MALLOC, occasion->caller)};
    /* A sample keeps its label, or a growing buffer would be copied as it came and went. */
    if (!new.label.offset && old->label.offset == PLAIN_OFFSET)
        new.label.offset = PLAIN_OFFSET;

    size_t needed = block_size_for(&new.label);
    size_t room = slab_block_size(old->slab);
    bool is_painted = new.label.flags &LABEL_PAINTED;
    if (new.label.offset != old->label.offset ||
        (is_painted && (needed > room || needed < room / 2)))
        return move(old, &new, occasion);
    new.block = is_painted ? old->block : retry_realloc(old->slab, old->block, needed);
    if (!new.block)
        return NULL;
    if (old->label.weight)
        profile_remove(&old->label);
    return tracked_hand_out(&new, min_size(old->label.size, size));
}

static void *resize_guarded(const struct tracked *old, size_t size, const struct occasion *occasion)
{
    matching_check(old, FAMILY_MALLOC, SIZE_NOT_STATED, occasion);
    void *moved = NULL;
    if (size) {
        bool is_guarded = guard_sampler_is_on() && guarded_survives_resizing(old->label.size, size);
        moved = tracked_block_alloc((struct block_request){.size = size}, FAMILY_MALLOC, is_guarded,
                                    occasion->caller);
        if (!moved)
            return NULL;
        memcpy(moved, old->block, min_size(old->label.size, size));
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
        label_seal(&old);
    return resized;
}

NOINLINE void *tracked_realloc_plain(struct slab *slab, void *block, size_t size)
{
    const struct frame caller = CALLERS_FRAME();
    struct tracked old = {slab, block, {.size = LABEL_SIZE(slab_block_size(slab))}};
    return resize_claimed(&old, size, &(struct occasion){"realloc", &caller});
}
