/* Explains a crash on a wild pointer, if that pointer was read from poisoned memory. */
#include "diagnose/blocks/modes.h"
#include "diagnose/debug/poison.h"
#include "os/maps.h"

#include <signal.h>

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
