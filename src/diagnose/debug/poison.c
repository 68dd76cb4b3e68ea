#include "diagnose/debug/poison.h"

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

static COLD _Noreturn void report_damage(const struct tracked *tracked, ptrdiff_t offset,
                                         const struct checkpoint *checkpoint)
{
    const char *kind = offset < 0 ? "underflow" : "overflow";
    fault_abort(tracked, checkpoint, "", "%s at offset %td of",
                tracked->header.flags & HEADER_FREED ? "write after free" : kind, offset);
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
    if (!tracked_zone(tracked) || tracked->header.flags != (HEADER_POISONED | HEADER_FREED))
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

void poison_expect(const struct tracked *tracked, struct range bytes, enum pattern pattern,
                   const struct checkpoint *checkpoint)
{
    const char *at = skip_bytes(bytes.start, bytes.end, (uint8_t)pattern);
    if (UNLIKELY(at != bytes.end) &&
        (at = skip_purged_pages(tracked, at, bytes.end, (uint8_t)pattern)) != bytes.end)
        report_damage(tracked, at - tracked_address(tracked), checkpoint);
}

static void expect_copy(const struct tracked *tracked, const struct checkpoint *checkpoint)
{
    const char *object = tracked_address(tracked);
    if (LIKELY(memcmp(object, copy_of(tracked), tracked->header.size) == 0))
        return;
    ptrdiff_t offset = 0;
    while (offset + 1 < (ptrdiff_t)tracked->header.size &&
           object[offset] == copy_of(tracked)[offset])
        offset++;
    report_damage(tracked, offset, checkpoint);
}

void poison_check(const struct tracked *tracked, const struct checkpoint *checkpoint)
{
    ASSERT(tracked->header.flags & HEADER_POISONED);
    char *start = tracked_address(tracked);
    char *end = end_of(tracked);
    if (tracked->header.flags & HEADER_FREED) {
        if (tracked->header.flags & HEADER_KEEPS_STATE)
            expect_copy(tracked, checkpoint);
        else
            poison_expect(tracked, (struct range){start, end}, PATTERN_FREED, checkpoint);
    }
    poison_expect(tracked, (struct range){start - RED_ZONE_SIZE, start}, PATTERN_RED_ZONE,
                  checkpoint);
    poison_expect(tracked, (struct range){end, end + RED_ZONE_SIZE}, PATTERN_RED_ZONE, checkpoint);
}
