/* Cuts the text of SLABMALLOC_OPTIONS into settings.
 *
 * White space, commas, colons and semicolons separate settings. A value that contains a separator
 * goes in single or double quotes, with that quote doubled inside. White space is also allowed
 * within a setting ("limit = 512 MB", "stats json"), so it ends a setting only if what follows
 * could start another. A # starts a comment, which runs to the end of its line; within a path it is
 * a plain character. */
#ifndef OPTIONS_SCANNER_H
#define OPTIONS_SCANNER_H

#include "options/table.h"

struct setting {
    struct span name;
    enum option option; /* OPTION_COUNT if the name is unknown */
    bool is_negated;    /* of a known name, as in "no-debug" */
    struct span value;  /* as typed, with its quotes; start is NULL if there is none */
};

/* Returns the part of `text` that holds settings. It drops quotes around the whole text, which some
 * environment files leave in the value. It also drops a comment at the end, so that more settings
 * can be appended to the result. */
struct span scanner_start(const char *text);

/* Takes the first setting off `rest`; false if there is none. */
bool scanner_next(struct span *rest, struct setting *setting);

/* Copies a value without its quotes; false if it is too long or the quotes do not pair. */
bool scanner_unquote(struct span value, char text[OPTION_TEXT_LIMIT]);

enum { SCANNER_QUOTED_LIMIT = 2 * OPTION_TEXT_LIMIT + 1 };

/* The reverse: writes a valid value, in quotes if it needs them. */
void scanner_quote(const char *text, char value[SCANNER_QUOTED_LIMIT]);

#endif
