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

/* `word` is in lower case, and has no dashes. */
bool spelling_matches(struct span typed, const char *word);

/* Finds the nearest of some words: start with only `typed` set, and offer each in turn. */
struct guess {
    struct span typed;
    const char *best;
    size_t distance;
};

void spelling_offer(struct guess *guess, const char *word);

#endif
