#include "diagnose/hooks/tracked_heaps.h"

#include "core/malloc/malloc.h"
#include "diagnose/blocks/modes.h"
#include "diagnose/debug/poison.h"
#include "diagnose/hooks/checker.h"
#include "diagnose/hooks/tracked_blocks.h"
#include "diagnose/hooks/tracked_objects.h"
#include "diagnose/profile/profile.h"
#include "diagnose/walk/walk.h"
#include "objects/zone/misuse.h"
#include "reclaim/retry.h"

#include <string.h>

/* A large block that grows gets this part more, or growing by steps would take quadratic time. */
enum { TRACKED_HEAP_HEADROOM_DIVISOR = 4 };

/* Whether a block that is or was handed out has a header; a cache may have left one in the others.
 */
static bool read_header(struct slab *slab, size_t index, struct tracked *tracked)
{
    return PEEK(slab->states[index]) != OBJECT_RAW && walk_read_header(slab, index, tracked) &&
           !(tracked->header.flags & HEADER_KEEPS_STATE);
}

/* ---- Allocating ---- */

/* Its offset is 0 if the block is to be plain. */
static struct block_header tracked_heap_plan_header(const slab_heap_t *heap, size_t size,
                                                    size_t align, const struct frame *caller)
{
    const struct padding *padding = &heap->inspection.padding;
    struct block_header header = {.size = HEADER_SIZE(size)};
    if (size > RUN_SIZE_LIMIT || align > TRACKED_ALIGN_LIMIT)
        return header;
    header_note_origin(&header, caller);
    size_t before = max_size(padding->before, header.allocated_by ? PLAIN_OFFSET : 0);
    header.offset = (uint32_t)round_up(before, max_size(align, 1));
    if (padding->after && modes_have(MODE_DEBUG) && !checker_is_present())
        header.flags = HEADER_POISONED;
    return header;
}

static size_t tracked_heap_block_size_for(const slab_heap_t *heap,
                                          const struct block_header *header)
{
    return header->offset + max_size(header->size + heap->inspection.padding.after, 1);
}

/* Takes a block for the header, and checks what an earlier life left in it. */
static bool take_block(slab_heap_t *heap, struct tracked *tracked,
                       const struct block_request *request, const struct occasion *occasion)
{
    tracked->block = retry_heap_alloc(heap, request);
    if (!tracked->block)
        return false;
    tracked->slab = malloc_find(tracked->block);
    struct tracked earlier = *tracked;
    if (!slab_is_large(tracked->slab) && !checker_is_present() && header_read(&earlier) &&
        earlier.header.flags == (HEADER_POISONED | HEADER_FREED))
        poison_check(&earlier, occasion);
    header_erase(tracked->block);
    return true;
}

/* Lets the caller write the block's contents before it is handed out. */
static void show_to_checker(const slab_heap_t *heap, const struct tracked *tracked, bool is_zeroed)
{
    if (!checker_is_present() || !tracked->header.offset)
        return;
    checker_forbid(tracked->block + PLAIN_OFFSET, slab_block_size(tracked->slab) - PLAIN_OFFSET);
    checker_note_alloc(&heap->zone, tracked_address(tracked), tracked->header.size, is_zeroed);
}

static bool should_fail(void)
{
    return modes_have(MODE_FAIL) && modes_count_toward_failure();
}

NOINLINE void *tracked_heap_alloc(slab_heap_t *heap, size_t size, size_t align, bool zeroed)
{
    const struct frame caller = CALLERS_FRAME();
    if (should_fail())
        return NULL;
    struct tracked tracked = {.header = tracked_heap_plan_header(heap, size, align, &caller)};
    struct block_request request = {tracked_heap_block_size_for(heap, &tracked.header), align,
                                    false};
    request.zeroed = zeroed && request.size > HEAP_CLASS_LIMIT; /* which has no earlier life */
    if (!take_block(heap, &tracked, &request, &(struct occasion){"slab_heap_alloc", &caller}))
        return NULL;
    show_to_checker(heap, &tracked, zeroed);
    if (zeroed && !request.zeroed)
        memset(tracked_address(&tracked), 0, size);
    return tracked_hand_out(&tracked, zeroed ? size : 0);
}

/* ---- Resizing ---- */

static void free_claimed(struct tracked *old, const struct occasion *occasion)
{
    if (old->header.offset)
        tracked_free_claimed(old, occasion);
    else
        heap_free(old->slab, old->block);
}

static void *resize_in_place(const slab_heap_t *heap, const struct tracked *old,
                             struct tracked *new)
{
    size_t kept = min_size(old->header.size, new->header.size);
    new->slab = old->slab;
    new->block = old->block;
    if (old->header.weight)
        profile_remove(&old->header);
    if (old->header.offset)
        checker_note_free(&heap->zone, tracked_address(old));
    show_to_checker(heap, new, true);
    return tracked_hand_out(new, kept);
}

static void *tracked_heap_move(slab_heap_t *heap, struct tracked *old, struct tracked *new,
                               const struct occasion *occasion)
{
    size_t needed = tracked_heap_block_size_for(heap, &new->header);
    size_t had = slab_block_size(old->slab);
    size_t roomy = had + had / TRACKED_HEAP_HEADROOM_DIVISOR;
    bool wants_headroom = slab_is_large(old->slab) && needed > had && needed < roomy;
    if (!(wants_headroom &&
          take_block(heap, new, &(struct block_request){.size = roomy}, occasion)) &&
        !take_block(heap, new, &(struct block_request){.size = needed}, occasion))
        return NULL;
    size_t kept = min_size(old->header.size, new->header.size);
    show_to_checker(heap, new, false);
    memcpy(tracked_address(new), tracked_address(old), kept);
    free_claimed(old, occasion);
    return tracked_hand_out(new, kept);
}

static void *tracked_heap_resize_claimed(struct tracked *old, size_t size,
                                         const struct occasion *occasion)
{
    slab_heap_t *heap = heap_owner_of(old->slab);
    struct tracked new = {.header = tracked_heap_plan_header(heap, size, 0, occasion->caller)};
    /* A header stays where it is, or a growing buffer would be copied as samples came and went. */
    if (old->header.offset > new.header.offset && size <= RUN_SIZE_LIMIT) {
        new.header.offset = old->header.offset;
        if (tracked_heap_block_size_for(heap, &new.header) > slab_block_size(old->slab))
            new.header.offset = (uint32_t)max_size(heap->inspection.padding.before, PLAIN_OFFSET);
    }
    size_t needed = tracked_heap_block_size_for(heap, &new.header);
    size_t room = slab_block_size(old->slab);
    bool fits = new.header.offset == old->header.offset &&needed <= room;
    void *moved = fits && needed >= room / 2 ? NULL : tracked_heap_move(heap, old, &new, occasion);
    return moved || !fits ? moved : resize_in_place(heap, old, &new);
}

void *tracked_heap_resize(struct tracked *old, size_t size, const struct occasion *occasion)
{
    if (size == 0) {
        free_claimed(old, occasion);
        return NULL;
    }
    void *resized = should_fail() ? NULL : tracked_heap_resize_claimed(old, size, occasion);
    if (!resized && old->header.offset)
        header_seal(old);
    return resized;
}

NOINLINE void *tracked_heap_realloc(slab_heap_t *heap, void *address, size_t size)
{
    const struct frame caller = CALLERS_FRAME();
    const struct occasion occasion = {"realloc", &caller};
    struct tracked old;
    tracked_claim(address, &old, &occasion);
    if (UNLIKELY(heap_owner_of(old.slab) != heap))
        misuse_wrong_owner("realloc", old.slab, address, &heap->zone);
    return tracked_heap_resize(&old, size, &occasion);
}

NOINLINE void *tracked_heap_realloc_plain(struct slab *slab, void *block, size_t size)
{
    const struct frame caller = CALLERS_FRAME();
    struct tracked old = {slab, block, {.size = HEADER_SIZE(slab_block_size(slab))}};
    return tracked_heap_resize(&old, size, &(struct occasion){"realloc", &caller});
}

/* ---- The end of blocks and slabs ---- */

struct ending {
    struct occasion occasion;
    stack_id freed_by;
};

/* Does for each live block's header what a free would. */
static void end_live_blocks(struct slab *slab, void *context)
{
    const struct ending *ending = context;
    for (size_t i = 0; i < walk_block_count(slab); i++) {
        struct tracked tracked;
        if (!walk_is_live(slab, i) || !read_header(slab, i, &tracked))
            continue;
        if (tracked.header.weight)
            profile_remove(&tracked.header);
        if (tracked.header.flags & HEADER_POISONED)
            poison_check(&tracked, &ending->occasion);
        if ((tracked.header.flags & HEADER_POISONED) && !slab_is_large(slab))
            poison_freed(&tracked);
        tracked.header.flags |= HEADER_FREED;
        tracked.header.freed_by = ending->freed_by;
        header_seal(&tracked);
        checker_note_free(zone_of(slab), tracked_address(&tracked));
        checker_forbid(tracked.block + PLAIN_OFFSET, slab_block_size(slab) - PLAIN_OFFSET);
    }
}

static void end_blocks_on_shelf(const struct shelf *shelf, size_t cached, void *ending)
{
    (void)cached;
    walk_shelves(shelf, 1, end_live_blocks, ending);
}

static void end_all_blocks(slab_heap_t *heap, struct occasion occasion)
{
    if (!PEEK(headers_exist))
        return;
    struct ending ending = {
        occasion, modes_have(MODE_DEBUG) ? stacks_capture(occasion.caller, SHORT_TRACE) : 0};
    lock_acquire(&heap->zone.lock);
    zone_for_each_shelf(&heap->zone, end_blocks_on_shelf, &ending);
    LIST_FOR_EACH (link, &heap->large)
        end_live_blocks(slab_of_link(link), &ending);
    lock_release(&heap->zone.lock);
}

/* A header must not outlive its slab: the next user of the memory would seem to have written after
 * free. */
static void check_and_erase_headers(struct slab *slab)
{
    checker_allow(slab->run.start, run_size(&slab->run));
    for (size_t i = 0; i < walk_block_count(slab); i++) {
        struct tracked tracked;
        if (!read_header(slab, i, &tracked))
            continue;
        if ((tracked.header.flags & HEADER_POISONED) && !slab_is_large(slab))
            poison_check(&tracked, &(struct occasion){"as its heap gave the memory back", NULL});
        header_erase(tracked.block);
    }
}

/* ---- The heap's life ---- */

/* With the profile alone, only the samples have headers. */
static struct padding choose_padding(void)
{
    if (checker_is_present() || modes_have(MODE_DEBUG))
        return (struct padding){POISONED_OFFSET, RED_ZONE_SIZE};
    return (struct padding){modes_have(MODE_RECORD) ? PLAIN_OFFSET : 0, 0};
}

slab_heap_t *tracked_heap_create(const char *name, const slab_heap_options_t *options)
{
    if (modes_count_toward_failure())
        return NULL;
    struct heap_inspection inspection = {choose_padding(), check_and_erase_headers};
    slab_heap_t *heap = retry_heap_create(name, options, &inspection);
    if (heap)
        checker_open(&heap->zone);
    return heap;
}

NOINLINE size_t tracked_heap_reset(slab_heap_t *heap)
{
    const struct frame caller = CALLERS_FRAME();
    end_all_blocks(heap, (struct occasion){"slab_heap_reset", &caller});
    return heap_reset(heap);
}

NOINLINE size_t tracked_heap_destroy(slab_heap_t *heap)
{
    const struct frame caller = CALLERS_FRAME();
    end_all_blocks(heap, (struct occasion){"slab_heap_destroy", &caller});
    checker_close(&heap->zone);
    return heap_destroy(heap);
}
