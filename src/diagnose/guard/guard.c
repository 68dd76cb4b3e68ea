#include "diagnose/guard/guard.h"

#include "core/pages/account.h"
#include "options/options.h"
#include "os/container.h"

/* Blocks that are larger, or aligned to more, are not guarded. */
#define GUARDED_SIZE_LIMIT (1 * GIB)

enum {
    /* Guarding may waste an eighth of memory. */
    SHARE_DIVISOR = 8,
    /* It may use half of the mappings, of which a block that is open BY_MAPPING takes two. */
    MAPPINGS_DIVISOR = 4,
    /* After this many blocks that markers could not close, the program has locked all its memory.
     */
    MOST_LOCKED_BLOCKS = 64,
};

static _Atomic size_t used_bytes, wasted_bytes, mapped_blocks, locked_blocks;
static _Atomic size_t memory_share, mappings_share; /* 0 until they are first needed */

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
    if (size < page && align < page && !PEEK(guards_lack_markers))
        return MARKED_KIND;
    size_t needed = open_bytes_for(size) + (align > page ? align : 0) + page;
    return highest_bit(max_size(needed / page, 2) - 1) + 1;
}

struct range guard_pages_of(const struct tracked *tracked)
{
    char *start = align_down(tracked->block, os_page_size());
    return (struct range){start, start + open_bytes_for(tracked->header.size)};
}

static char *alloc_of_kind(size_t kind, size_t size, size_t align)
{
    size_t bytes = open_bytes_for(size);
    if (!has_share_for(kind) || !account_charge(bytes))
        return NULL;
    struct guard_slot *slot = guard_slot_take(kind);
    if (slot) {
        char *block = align_down(guard_slot_last_page(slot) - size, align);
        char *first_page = align_down(block, os_page_size());
        if (!bytes || protection_open(first_page, bytes, guard_way_of(kind))) {
            /* Its margins are about to be written, and under a hypervisor a trap costs more. */
            if (bytes == os_page_size())
                os_populate(first_page, bytes);
            count_block(kind, size, 1);
            return block;
        }
        guard_slot_return(slot);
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

/* The program has locked the page. Its slot is not used again, and keeps two mappings for good. */
static bool close_locked_page(char *page)
{
    if (++locked_blocks > MOST_LOCKED_BLOCKS)
        POKE(guards_lack_markers, true);
    if (PEEK(mapped_blocks) >= PEEK(mappings_share) || PEEK(guards_lack_markers))
        return false;
    mapped_blocks++;
    return protection_close(page, os_page_size(), BY_MAPPING);
}

bool guard_free(const struct tracked *tracked, stack_id freed_by)
{
    struct guard_slot *slot = guard_slot_mark_freed(tracked->block, freed_by);
    if (!slot)
        return false;
    size_t kind = guard_slot_kind(slot);
    size_t bytes = open_bytes_for(tracked->header.size);
    char *start = guard_pages_of(tracked).start;
    count_block(kind, tracked->header.size, (size_t)-1);
    if (!bytes || protection_close(start, bytes, guard_way_of(kind)))
        guard_slot_return(slot);
    else if (kind != MARKED_KIND || !close_locked_page(start))
        return true;
    account_credit(bytes);
    return true;
}

bool guard_owns(const void *address)
{
    struct tracked tracked;
    return guard_locate(address, &tracked) && !(tracked.header.flags & HEADER_FREED) &&
           (uintptr_t)address - (uintptr_t)tracked.block < max_size(tracked.header.size, 1);
}

size_t guard_used_bytes(void)
{
    return PEEK(used_bytes);
}
