/* Words as people type them: letter case, dashes and underscores make no difference. */
#ifndef OPTIONS_SPELLING_H
#define OPTIONS_SPELLING_H

#include "base/base.h"

#include <string.h>

/* A piece of someone else's string; it has no terminator. */
struct span {
    const char *start, *end;
};

static inline struct span span_of(const char *text)
{
    return (struct span){text, text + strlen(text)};
}

static inline size_t span_size(struct span span)
{
    return (size_t)(span.end - span.start);
}

static inline bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

/* Returns the first byte of `text` that is no white space. Editors and web pages leave no-break
 * spaces and byte-order marks in pasted text, so those count as white space too. */
const char *span_skip_space(struct span text);

/* Without the white space at both ends. */
struct span span_trim(struct span text);

/* Editors and web pages also make quotes curly, and join two dashes into a long one. */
struct quote {
    size_t size; /* bytes; 0 if there is no quote */
    char plain;  /* ' or " */
};

/* The quotation mark with which `text` starts. */
struct quote span_first_quote(struct span text);

/* The bytes of the dash with which `text` starts, or 0. */
size_t span_dash_size(struct span text);

/* Without a pair of quotes around it all. */
struct span span_without_quotes(struct span text);

/* `word` is in lower case, and has no dashes. */
bool spelling_matches(struct span typed, const char *word);

/* Whether `*typed` starts with such a word. If so, it is left with what follows the word. */
bool spelling_take(struct span *typed, const char *word);

/* Finds the nearest of some words: start with only `typed` set, and offer each in turn. `best`
 * stays NULL unless one is close. */
struct guess {
    struct span typed;
    bool keeps_initial; /* for units, where another first letter is another magnitude */
    const char *best;
    size_t distance;
};

void spelling_offer(struct guess *guess, const char *word);

#endif
