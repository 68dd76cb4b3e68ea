#include "diagnose/debug/poison.h"

#include "diagnose/blocks/modes.h"
#include "os/maps.h"

#include <signal.h>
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

/* ---- A crash on a wild pointer that was read from poisoned memory ---- */

/* A pointer made of a pattern may have had a field's offset or an index added to it. */
#define PATTERN_REACH (16 * MIB)

/* Unoptimised code keeps the stale pointer in its frame, and not in a register. */
enum { STACK_WORDS = 32 };

/* A program whose handler recovers from such crashes should not fill its log with reports. This is
 * the process that has had one; a forked child has not. */
static _Atomic int process_with_report;

static bool holds_pattern(const struct crash *crash, enum pattern pattern)
{
    uintptr_t word = pattern * (UINTPTR_MAX / UINT8_MAX);
    for (size_t i = 0; i < COUNT(crash->registers); i++) {
        if (crash->registers[i] - (word - PATTERN_REACH) < 2 * PATTERN_REACH)
            return true;
    }
    return false;
}

static bool find_freed_block(const uintptr_t *words, size_t count, struct tracked *tracked)
{
    for (size_t i = 0; i < count; i++) {
        if (quarantine_find(words[i], tracked))
            return true;
    }
    return false;
}

static void report_pattern(void *context)
{
    const struct crash *crash = context;
    struct tracked freed;
    uintptr_t words[STACK_WORDS];
    bool has_block = find_freed_block(crash->registers, COUNT(crash->registers), &freed);
    /* A call through a pointer in a freed block puts the pattern in no register. */
    bool is_freed =
        holds_pattern(crash, PATTERN_FREED) || (has_block && !holds_pattern(crash, PATTERN_NEW) &&
                                                !holds_pattern(crash, PATTERN_RED_ZONE));
    /* A function that calls none may keep its variables below the stack pointer. */
    uintptr_t start = round_down(crash->stack_pointer, sizeof *words) - 8 * sizeof *words;
    if (is_freed && !has_block)
        has_block = find_freed_block(words, maps_read(-1, start, words, STACK_WORDS), &freed);
    const struct tracked *suspect = is_freed && has_block ? &freed : NULL;
    const char *origin = is_freed                                 ? "freed memory"
                         : holds_pattern(crash, PATTERN_NEW)      ? "uninitialised memory"
                         : holds_pattern(crash, PATTERN_RED_ZONE) ? "just outside a block"
                                                                  : NULL;
    if (origin)
        fault_report_crash(suspect, crash, "used", "crash on a pointer that was read from %s%s",
                           origin, suspect ? ", probably" : "");
}

/* A pattern is a hint and not proof, so after the report the crash takes its usual course. */
static void on_wild_crash(const struct crash *crash)
{
    int process = os_thread_self().process;
    if (modes_have(MODE_DEBUG) && atomic_exchange(&process_with_report, process) != process)
        crash_handler_report(report_pattern, (void *)crash);
}

/* x86 raises SIGBUS if the wild pointer is in the frame pointer's register. */
void poison_watch_crashes(void)
{
    crash_handler_install(SIGSEGV, CRASH_WILD, on_wild_crash);
    crash_handler_install(SIGBUS, CRASH_WILD, on_wild_crash);
}
