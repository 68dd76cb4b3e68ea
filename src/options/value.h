/* The values of options: keywords, numbers with units, and paths. */
#ifndef OPTIONS_VALUE_H
#define OPTIONS_VALUE_H

#include "options/spelling.h"

enum { VALUE_SIZE_LIMIT = 4095 }; /* bytes; the longest path that Linux takes */

/* Lists of these end with an empty one. */
struct keyword {
    char text[16];
    uint64_t value;
};

/* What an option accepts. One with neither keywords nor units accepts any text.
 * One with the keyword "on" may stand alone, and then means that. */
struct syntax {
    const char *placeholder; /* for the help: "SIZE" */
    const char *expected;    /* for complaints: "a size such as 512M" */
    const struct keyword *keywords;
    const struct keyword *units;     /* what may follow a number, and its multiplier */
    uint64_t low, high;              /* of a number */
    bool (*allows)(uint64_t number); /* NULL allows the whole range */
    uint64_t (*whole)(void);         /* what 100% stands for; NULL if there are no percentages */
};

static inline bool syntax_is_text(const struct syntax *syntax)
{
    return !syntax->keywords && !syntax->units;
}

bool syntax_is_switch(const struct syntax *syntax);

/* Returns false if `text` is no value of that syntax. The value of a text is its length. */
bool value_parse(const struct syntax *syntax, struct span text, uint64_t *value);

/* The digits and points with which `text` starts. */
struct span value_number_part(struct span text);

#endif
