#include "diagnose/debug/crashes.h"

#include "diagnose/blocks/modes.h"
#include "diagnose/debug/poison.h"
#include "diagnose/debug/quarantine.h"
#include "diagnose/guard/guard.h"
#include "os/maps.h"

#include <signal.h>
#include <stdlib.h>

/* A pointer made of a pattern may have had a field's offset or an index added to it. */
#define PATTERN_REACH (16 * MIB)

/* Unoptimised code keeps the stale pointer in its frame, and not in a register. */
enum { STACK_WORDS = 32 };

static struct lock report_lock; /* lets the first thread finish its report */
static _Atomic bool has_looked_for_patterns;

/* ---- Guard pages ---- */

/* A fault on a live block's own pages comes of the program's mprotect. */
static bool is_on_guard_page(const struct crash *crash, struct tracked *tracked)
{
    if (!guard_locate(crash->address, tracked))
        return false;
    struct range open = guard_pages_of(tracked);
    return (tracked->header.flags & HEADER_FREED) || crash->address < open.start ||
           crash->address >= open.end;
}

struct access {
    const struct crash *crash;
    struct tracked tracked;
};

static void report_access(void *context)
{
    const struct access *access = context;
    lock_acquire(&report_lock);
    fault_report_access(access->crash, &access->tracked);
    lock_release(&report_lock);
}

/* ---- Patterns ---- */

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

__attribute__((no_sanitize("address"))) static size_t read_stack(const struct crash *crash,
                                                                 uintptr_t words[STACK_WORDS])
{
    /* A function that calls none may keep its variables below the stack pointer. */
    const uintptr_t *start = (const uintptr_t *)round_down(crash->stack_pointer, sizeof *words) - 8;
    size_t count = 0;
    for (; count < STACK_WORDS && maps_is_readable((uintptr_t)(start + count)); count++)
        words[count] = start[count];
    return count;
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
    if (is_freed) {
        has_block = has_block || find_freed_block(words, read_stack(crash, words), &freed);
        fault_report_pattern(crash, "from freed memory", has_block ? &freed : NULL);
    } else if (holds_pattern(crash, PATTERN_NEW)) {
        fault_report_pattern(crash, "from uninitialised memory", NULL);
    } else if (holds_pattern(crash, PATTERN_RED_ZONE)) {
        fault_report_pattern(crash, "from just outside a block", NULL);
    }
}

/* ---- The watcher ---- */

/* A guard page is proof, and ends the program. A pattern is only a sign, so the crash takes its
 * course; and a handler that recovers from such crashes should not fill the log. */
static void watch(const struct crash *crash)
{
    struct access access = {.crash = crash};
    if (!crash->is_wild && is_on_guard_page(crash, &access.tracked)) {
        crashes_watch_guards(); /* again, or a second thread's fault would end the report */
        crash_call_with_room(report_access, &access);
        abort();
    }
    if (crash->is_wild && modes_have(MODE_DEBUG) &&
        !atomic_exchange(&has_looked_for_patterns, true))
        crash_call_with_room(report_pattern, (void *)crash);
}

void crashes_watch_guards(void)
{
    crash_watch(SIGSEGV, watch);
}

/* x86 raises SIGBUS if the wild pointer is in the frame pointer's register. */
void crashes_watch_patterns(void)
{
    crash_watch(SIGSEGV, watch);
    crash_watch(SIGBUS, watch);
}

void crashes_restart_after_fork(void)
{
    report_lock = (struct lock){0};
    POKE(has_looked_for_patterns, false);
    crash_restart_after_fork();
}
