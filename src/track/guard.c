#include "track/guard.h"

#include "options/options.h"
#include "os/container.h"
#include "os/protection.h"
#include "pages/account.h"

/* Blocks that are larger, or aligned to more, are not guarded. */
#define GUARDED_SIZE_LIMIT (1 * GIB)

/* Each area of a kind is twice the last. Markers take time to lay, so their areas stop growing. */
#define FIRST_AREA_SIZE (1 * MIB)
#define MARKED_AREA_LIMIT (128 * MIB)

enum {
    /* Guarding may waste an eighth of memory, and reserve an eighth of limited address space. */
    SHARE_DIVISOR = 8,
    /* It may use half of the mappings, of which a block that is open BY_MAPPING takes two. */
    MAPPINGS_DIVISOR = 4,
    /* A freed slot holds no memory but its page tables, so it can stay closed for long: until its
     * kind has this many times `quarantine` of freed address space, and a few slots at least. */
    QUARANTINE_FACTOR = 16,
    FEWEST_FREED = 4,
    /* After this many blocks that markers could not close, the program has locked all its memory.
     */
    MOST_LOCKED_BLOCKS = 64,
};

/* Kind k has slots of 2^k pages, opened BY_MAPPING. Kind 0 has two, opened BY_MARKER. It is for
 * blocks of less than a page, since programs advise and protect only those that have whole pages.
 */
enum { MARKED_KIND = 0, KIND_COUNT = 24 };

enum slot_state { SLOT_UNUSED, SLOT_LIVE, SLOT_FREED };

struct slot {
    struct label label; /* its offset is the block's in the slot */
    struct area *area;
    struct slot *next_freed;
    /* A slot_state, and above it who freed the block. Releases pair with slot_read. */
    _Atomic uint64_t status;
};

/* Never unmapped. */
struct area {
    struct area *older;
    char *start; /* of a closed page before the first slot, and so of no block that could leak */
    size_t kind, count, carved;
    struct slot slots[];
};

struct kind {
    struct area *newest;
    struct slot *first_freed, *last_freed;
    size_t freed_count;
};

_Atomic bool guards_exist;

static struct lock lock; /* guards these two, and all writes to slots and areas */
static struct kind kinds[KIND_COUNT];
static _Atomic size_t reserved_bytes;
static _Atomic(struct area *) newest_area; /* the release pairs with area_around */

static _Atomic size_t used_bytes, wasted_bytes, mapped_blocks, locked_blocks;
static _Atomic size_t memory_share, mappings_share; /* 0 until they are first needed */
static _Atomic bool lacks_markers;

/* ---- Slots ---- */

static size_t slot_size_of(size_t kind)
{
    return os_page_size() << max_size(kind, 1);
}

static enum protection way_of(size_t kind)
{
    return kind == MARKED_KIND ? BY_MARKER : BY_MAPPING;
}

static char *slot_start(const struct slot *slot)
{
    const struct area *area = slot->area;
    return area->start + os_page_size() + (size_t)(slot - area->slots) * slot_size_of(area->kind);
}

static struct range range_of(const struct area *area)
{
    return (struct range){area->start,
                          area->start + os_page_size() + area->count * slot_size_of(area->kind)};
}

static struct area *area_around(const void *address)
{
    struct area *area = atomic_load_explicit(&newest_area, memory_order_acquire);
    while (area && ((uintptr_t)address < (uintptr_t)range_of(area).start ||
                    (uintptr_t)address >= (uintptr_t)range_of(area).end))
        area = area->older;
    return area;
}

static struct slot *slot_around(struct area *area, const char *address)
{
    size_t offset = excess_over((uintptr_t)address, (uintptr_t)area->start + os_page_size());
    return &area->slots[offset / slot_size_of(area->kind)];
}

/* False if it has no block. */
static bool slot_read(const struct slot *slot, struct tracked *tracked)
{
    uint64_t status = atomic_load_explicit(&slot->status, memory_order_acquire);
    if (status == SLOT_UNUSED)
        return false;
    *tracked =
        (struct tracked){.block = slot_start(slot) + slot->label.offset, .label = slot->label};
    tracked->label.offset = 0;
    tracked->label.freed_by = (stack_id)(status >> 32);
    if (status != SLOT_LIVE)
        tracked->label.flags |= LABEL_FREED;
    return true;
}

static bool add_area(size_t kind)
{
    size_t slot_size = slot_size_of(kind);
    const struct area *last = kinds[kind].newest;
    size_t count = last ? 2 * last->count : max_size(FIRST_AREA_SIZE / slot_size, 1);
    if (kind == MARKED_KIND)
        count = min_size(count, MARKED_AREA_LIMIT / slot_size);
    size_t size = count * slot_size + os_page_size();
    if (reserved_bytes + size > os_address_limit() / SHARE_DIVISOR)
        return false;
    char *start = protection_reserve(size, way_of(kind));
    if (!start) {
        if (kind == MARKED_KIND)
            POKE(lacks_markers, true);
        return false;
    }
    struct area *area =
        os_map(round_up(sizeof *area + count * sizeof(struct slot), os_page_size()), 0);
    if (!area) {
        protection_release(start, size);
        return false;
    }
    *area = (struct area){PEEK(newest_area), start, kind, count, 0};
    reserved_bytes += size;
    kinds[kind].newest = area;
    atomic_store_explicit(&newest_area, area, memory_order_release);
    POKE(guards_exist, true);
    return true;
}

static struct slot *carve_slot(size_t kind)
{
    struct area *area = kinds[kind].newest;
    if ((!area || area->carved == area->count) && !add_area(kind))
        return NULL;
    area = kinds[kind].newest;
    account_charge_metadata(sizeof(struct slot));
    area->slots[area->carved].area = area;
    return &area->slots[area->carved++];
}

static struct slot *take_slot(size_t index)
{
    struct kind *kind = &kinds[index];
    size_t kept = QUARANTINE_FACTOR * option_get(OPTION_QUARANTINE) / slot_size_of(index);
    lock_acquire(&lock);
    struct slot *slot = kind->freed_count > max_size(kept, FEWEST_FREED) ? NULL : carve_slot(index);
    if (!slot && (slot = kind->first_freed)) {
        kind->first_freed = slot->next_freed;
        kind->freed_count--;
        POKE(slot->status, SLOT_UNUSED);
    }
    lock_release(&lock);
    return slot;
}

static void return_slot(struct slot *slot)
{
    struct kind *kind = &kinds[slot->area->kind];
    lock_acquire(&lock);
    slot->next_freed = NULL;
    *(kind->freed_count++ ? &kind->last_freed->next_freed : &kind->first_freed) = slot;
    kind->last_freed = slot;
    lock_release(&lock);
}

/* ---- The shares ---- */

static size_t open_bytes_for(size_t size)
{
    return round_up(size, os_page_size());
}

/* Threads that ask at once may each pass a share by one block. */
static bool has_share_for(size_t kind)
{
    if (UNLIKELY(!PEEK(mappings_share))) {
        POKE(memory_share, container_memory() / SHARE_DIVISOR);
        POKE(mappings_share, protection_mapping_limit() / MAPPINGS_DIVISOR);
    }
    size_t limit = option_get(OPTION_LIMIT);
    size_t most_waste = min_size(PEEK(memory_share), limit ? limit / SHARE_DIVISOR : SIZE_MAX);
    return PEEK(wasted_bytes) < most_waste &&
           (kind == MARKED_KIND || PEEK(mapped_blocks) < PEEK(mappings_share));
}

/* `blocks` is 1 or -1. */
static void count_block(size_t kind, size_t size, size_t blocks)
{
    used_bytes += blocks * size;
    wasted_bytes += blocks * (open_bytes_for(size) - size);
    if (kind != MARKED_KIND)
        mapped_blocks += blocks;
}

/* ---- Blocks ---- */

static size_t kind_for(size_t size, size_t align)
{
    size_t page = os_page_size();
    if (size < page && align < page && !PEEK(lacks_markers))
        return MARKED_KIND;
    size_t needed = open_bytes_for(size) + (align > page ? align : 0) + page;
    return highest_bit(max_size(needed / page, 2) - 1) + 1;
}

struct range guard_pages_of(const struct tracked *tracked)
{
    char *start = align_down(tracked->block, os_page_size());
    return (struct range){start, start + open_bytes_for(tracked->label.size)};
}

static char *alloc_of_kind(size_t kind, size_t size, size_t align)
{
    size_t bytes = open_bytes_for(size);
    if (!has_share_for(kind) || !account_charge(bytes))
        return NULL;
    struct slot *slot = take_slot(kind);
    if (slot) {
        char *last_page = slot_start(slot) + slot_size_of(kind) - os_page_size();
        char *block = align_down(last_page - size, align);
        char *first_page = align_down(block, os_page_size());
        if (!bytes || protection_open(first_page, bytes, way_of(kind))) {
            /* Its margins are about to be written, and under a hypervisor a trap costs more. */
            if (bytes == os_page_size())
                os_populate(first_page, bytes);
            count_block(kind, size, 1);
            return block;
        }
        return_slot(slot);
    }
    account_credit(bytes);
    return NULL;
}

char *guard_alloc(size_t size, size_t align)
{
    if (size > GUARDED_SIZE_LIMIT || align > GUARDED_SIZE_LIMIT)
        return NULL;
    size_t kind = kind_for(size, align);
    char *block = alloc_of_kind(kind, size, align);
    /* That may have shown that there are no markers. */
    if (!block && kind != kind_for(size, align))
        block = alloc_of_kind(kind_for(size, align), size, align);
    return block;
}

void guard_publish(const struct tracked *tracked)
{
    struct slot *slot = slot_around(area_around(tracked->block), tracked->block);
    lock_acquire(&lock);
    slot->label = tracked->label;
    slot->label.offset = (uint32_t)(tracked->block - slot_start(slot));
    atomic_store_explicit(&slot->status, SLOT_LIVE, memory_order_release);
    lock_release(&lock);
}

/* The program has locked the page. Its slot is not used again, and keeps two mappings for good. */
static bool close_locked_page(char *page)
{
    if (++locked_blocks > MOST_LOCKED_BLOCKS)
        POKE(lacks_markers, true);
    if (PEEK(mapped_blocks) >= PEEK(mappings_share) || PEEK(lacks_markers))
        return false;
    mapped_blocks++;
    return protection_close(page, os_page_size(), BY_MAPPING);
}

bool guard_free(const struct tracked *tracked, stack_id freed_by)
{
    struct slot *slot = slot_around(area_around(tracked->block), tracked->block);
    lock_acquire(&lock);
    bool was_live = PEEK(slot->status) == SLOT_LIVE;
    if (was_live)
        atomic_store_explicit(&slot->status, (uint64_t)freed_by << 32 | SLOT_FREED,
                              memory_order_release);
    lock_release(&lock);
    if (!was_live)
        return false;
    size_t kind = slot->area->kind;
    size_t bytes = open_bytes_for(tracked->label.size);
    char *start = guard_pages_of(tracked).start;
    count_block(kind, tracked->label.size, (size_t)-1);
    if (!bytes || protection_close(start, bytes, way_of(kind)))
        return_slot(slot);
    else if (kind != MARKED_KIND || !close_locked_page(start))
        return true;
    account_credit(bytes);
    return true;
}

/* ---- Finding blocks ---- */

bool guard_locate(const void *address, struct tracked *tracked)
{
    struct area *area = area_around(address);
    if (!area)
        return false;
    const struct slot *slot = slot_around(area, address);
    bool has_block = slot_read(slot, tracked);
    const char *at = address;
    if (has_block && at <= tracked->block + tracked->label.size)
        return true;
    struct tracked next;
    if (slot + 1 == area->slots + area->count || !slot_read(slot + 1, &next))
        return has_block;
    if (!has_block || next.block - at < at - (tracked->block + tracked->label.size))
        *tracked = next;
    return true;
}

bool guard_owns(const void *address)
{
    struct tracked tracked;
    return guard_locate(address, &tracked) && !(tracked.label.flags & LABEL_FREED) &&
           (uintptr_t)address - (uintptr_t)tracked.block < max_size(tracked.label.size, 1);
}

void guard_for_each_block(void (*visit)(const struct tracked *tracked, void *context),
                          void *context)
{
    lock_acquire(&lock);
    for (const struct area *area = PEEK(newest_area); area; area = area->older) {
        for (size_t i = 0; i < area->carved; i++) {
            struct tracked tracked;
            if (slot_read(&area->slots[i], &tracked) && !(tracked.label.flags & LABEL_FREED))
                visit(&tracked, context);
        }
    }
    lock_release(&lock);
}

void guard_for_each_area(void (*visit)(struct range area, void *context), void *context)
{
    lock_acquire(&lock);
    for (const struct area *area = PEEK(newest_area); area; area = area->older)
        visit(range_of(area), context);
    lock_release(&lock);
}

size_t guard_used_bytes(void)
{
    return PEEK(used_bytes);
}

size_t guard_reserved_bytes(void)
{
    return PEEK(reserved_bytes);
}

void guard_for_each_lock(lock_step *step)
{
    step(&lock);
}
