#include "diagnose/control/control.h"

#include "options/scanner.h"
#include "os/loader/library.h"
#include "os/memory.h"
#include "os/output.h"

#include <stdio.h>
#include <unistd.h>

/* The process for which `only` gives an id, or 0. */
static int chosen_process;

static const enum option diagnosis_options[] = {
    OPTION_STATS,          OPTION_DEBUG,          OPTION_GUARD,
    OPTION_LEAKS,          OPTION_LEAK_EXIT_CODE, OPTION_HEAP_PROFILE,
    OPTION_PROFILE_SIGNAL, OPTION_FAIL_AFTER,     OPTION_METRICS};

static void switch_diagnosis_off(void)
{
    for (size_t i = 0; i < COUNT(diagnosis_options); i++)
        option_set_number(diagnosis_options[i], 0);
}

/* A program that has the allocator linked in may get it preloaded too. That copy sees no calls, and
 * would report an empty heap. A wrapper of malloc, which does call us, lacks our messages. */
static bool is_unused_copy(void)
{
#ifndef SLAB_EMBED
    for (size_t i = 0; i < COUNT(diagnosis_options); i++) {
        if (!option_get(diagnosis_options[i]))
            continue;
        uintptr_t in_force = (uintptr_t)library_find_before("malloc").address;
        return in_force && library_mentions(in_force, "cannot write the heap profile");
    }
#endif
    return false;
}

/* Out of line, so that other programs do not touch that much stack. */
static NOINLINE bool is_chosen(void)
{
    char pattern[OPTION_TEXT_LIMIT];
    char id[sizeof "-2147483648"];
    int process = os_thread_self().process;
    option_get_text(OPTION_ONLY, pattern);
    snprintf(id, sizeof id, "%d", process);
    if (strcmp(pattern, id) == 0)
        chosen_process = process;
    const char *slash = strrchr(pattern, '/');
    const char *name = slash ? slash + 1 : pattern;
    return chosen_process ||
           text_matches(os_program_name(), name, strlen(name), ANCHOR_START | ANCHOR_END);
}

/* Adds `only=ID` to what children inherit; an id lasts through exec, as of a wrapper script. The
 * entry is replaced in place because setenv allocates, and a shell reads main's third argument. */
static void choose_self_in(const char *variable)
{
    const char *value = os_environment(variable);
    if (!value)
        return;
    struct span settings = scanner_start(value);
    size_t size = strlen(variable) + span_size(settings) + sizeof "=,only=-2147483648";
    char *entry = os_map(round_up(size, os_page_size()), 0);
    if (!entry)
        return;
    snprintf(entry, size, "%s=%.*s,only=%d", variable, (int)span_size(settings), settings.start,
             os_thread_self().process);
    for (char **each = environ; *each; each++)
        if (*each == value - strlen(variable) - 1)
            *each = entry;
}

void scope_apply(const char *variable)
{
    if (is_unused_copy() || (option_get(OPTION_ONLY) && !is_chosen()))
        switch_diagnosis_off();
    else if (!option_get(OPTION_CHILDREN) && !chosen_process)
        choose_self_in(variable);
}

bool scope_apply_after_fork(void)
{
    bool is_left_out = chosen_process || !option_get(OPTION_CHILDREN);
    if (is_left_out)
        switch_diagnosis_off();
    return is_left_out;
}
