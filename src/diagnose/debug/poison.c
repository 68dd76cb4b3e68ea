#include "diagnose/debug/poison.h"

#include "diagnose/guard/guard.h"
#include "os/maps.h"

#include <string.h>

/* Beyond this, poisoning would make a large block resident that the program may barely touch. */
#define NEW_PATTERN_LIMIT (64 * KIB)

static char *end_of(const struct tracked *tracked)
{
    return tracked_address(tracked) + tracked->header.size;
}

static char *copy_of(const struct tracked *tracked)
{
    return end_of(tracked) + RED_ZONE_SIZE;
}

void poison_red_zones(const struct tracked *tracked)
{
    memset(tracked_address(tracked) - RED_ZONE_SIZE, PATTERN_RED_ZONE, RED_ZONE_SIZE);
    memset(end_of(tracked), PATTERN_RED_ZONE, RED_ZONE_SIZE);
}

void poison_new(char *start, size_t size)
{
    memset(start, PATTERN_NEW, min_size(size, NEW_PATTERN_LIMIT));
}

void poison_freed(const struct tracked *tracked)
{
    if (tracked->header.flags & HEADER_KEEPS_STATE)
        memcpy(copy_of(tracked), tracked_address(tracked), tracked->header.size);
    else
        memset(tracked_address(tracked), PATTERN_FREED, tracked->header.size);
}

/* The first byte that is not `value`, or `end`. */
ALWAYS_INLINE const char *skip_bytes(const char *at, const char *end, uint8_t value)
{
    uint64_t pattern = value * (UINT64_MAX / UINT8_MAX);
    while (end - at >= (ptrdiff_t)sizeof pattern && memcmp(at, &pattern, sizeof pattern) == 0)
        at += sizeof pattern;
    while (at < end && (uint8_t)*at == value)
        at++;
    return at;
}

/* A trim may purge whole pages of a pool's free chunks, which then read as zeros. */
static COLD const char *skip_purged_pages(const struct tracked *tracked, const char *at,
                                          const char *end, uint8_t value)
{
    if (!tracked->slab || !(slab_tag(tracked->slab) & TAG_ZONE) ||
        tracked->header.flags != (HEADER_POISONED | HEADER_FREED))
        return at;
    while (at < end) {
        const char *page = align_down((char *)at, os_page_size());
        const char *block_end = tracked->block + slab_block_size(tracked->slab);
        const char *stop = page + min_size(os_page_size(), (size_t)(block_end - page));
        if (page < tracked->block || skip_bytes(page, stop, 0) != stop)
            break;
        at = stop < end ? skip_bytes(stop, end, value) : end;
    }
    return at;
}

ALWAYS_INLINE void expect_pattern(const struct tracked *tracked, const char *start, size_t size,
                                  enum pattern pattern, const struct occasion *occasion)
{
    const char *end = start + size;
    const char *at = skip_bytes(start, end, (uint8_t)pattern);
    if (UNLIKELY(at != end) && (at = skip_purged_pages(tracked, at, end, (uint8_t)pattern)) != end)
        fault_damage(tracked, at - tracked_address(tracked), occasion);
}

static void expect_copy(const struct tracked *tracked, const struct occasion *occasion)
{
    const char *object = tracked_address(tracked);
    if (LIKELY(memcmp(object, copy_of(tracked), tracked->header.size) == 0))
        return;
    ptrdiff_t offset = 0;
    while (offset + 1 < (ptrdiff_t)tracked->header.size &&
           object[offset] == copy_of(tracked)[offset])
        offset++;
    fault_damage(tracked, offset, occasion);
}

void poison_check(const struct tracked *tracked, const struct occasion *occasion)
{
    const char *start = tracked_address(tracked);
    if (tracked->header.flags & HEADER_FREED) {
        if (tracked->header.flags & HEADER_KEEPS_STATE)
            expect_copy(tracked, occasion);
        else
            expect_pattern(tracked, start, tracked->header.size, PATTERN_FREED, occasion);
    }
    expect_pattern(tracked, start - RED_ZONE_SIZE, RED_ZONE_SIZE, PATTERN_RED_ZONE, occasion);
    expect_pattern(tracked, end_of(tracked), RED_ZONE_SIZE, PATTERN_RED_ZONE, occasion);
}

/* ---- Guarded blocks ---- */

/* Bytes before a guarded block that are watched, if its page has that many. */
enum { FRONT_MARGIN = 64 };

static struct range margins_around(const struct tracked *tracked)
{
    struct range pages = guard_pages_of(tracked);
    size_t front = min_size((size_t)(tracked->block - pages.start), FRONT_MARGIN);
    return (struct range){tracked->block - front, pages.end};
}

void poison_margins(const struct tracked *tracked)
{
    struct range all = margins_around(tracked);
    memset(all.start, PATTERN_RED_ZONE, (size_t)(tracked->block - all.start));
    memset(end_of(tracked), PATTERN_RED_ZONE, (size_t)(all.end - end_of(tracked)));
}

void poison_check_margins(const struct tracked *tracked, const struct occasion *occasion)
{
    struct range all = margins_around(tracked);
    /* A program may protect a block that starts a page, and free it so. */
    if (all.start == tracked->block && !maps_is_readable((uintptr_t)all.end - sizeof(uint64_t)))
        return;
    expect_pattern(tracked, all.start, (size_t)(tracked->block - all.start), PATTERN_RED_ZONE,
                   occasion);
    expect_pattern(tracked, end_of(tracked), (size_t)(all.end - end_of(tracked)), PATTERN_RED_ZONE,
                   occasion);
}
