/* Leaks to ignore, from a file in LeakSanitizer's format:
 *
 *     # a comment
 *     leak:PATTERN
 *
 * A pattern is a part of the name of a function, a source file or a module, in any frame. `*`
 * stands for anything, `^` for the name's start and `$` for its end. */
#ifndef DIAGNOSE_LEAKS_SUPPRESSIONS_H
#define DIAGNOSE_LEAKS_SUPPRESSIONS_H

#include "diagnose/stack/stacks.h"
#include "diagnose/stack/symbols.h"

/* Reads the file, if the option has changed, and complains on standard error of what is wrong with
 * it. One thread at a time. */
void suppressions_follow_options(void);

/* False if it has complained. The good lines apply all the same. */
bool suppressions_are_sound(void);

bool suppressions_exist(void);
bool suppressions_match_name(const char *name);
bool suppressions_match_stack(struct symbols *symbols, const struct stack *stack);

#endif
