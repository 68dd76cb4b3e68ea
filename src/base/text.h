/* Small tools for text. None allocates, follows the locale or reads the environment, as libc's own
 * may: strtoul, fnmatch, and printf with a fraction. */
#ifndef BASE_TEXT_H
#define BASE_TEXT_H

#include "base/base.h"

/* ---- Reading ---- */

/* Reads the number at the start of `text`, in a base of up to 16, and returns how many digits it
 * took. It stops after `size` bytes, and before a digit that would overflow. */
static inline size_t text_number(const char *text, size_t size, unsigned base, uint64_t *number)
{
    size_t count = 0;
    for (*number = 0; count < size; count++) {
        char c = text[count];
        unsigned digit = c >= 'a'   ? (unsigned)(c - 'a') + 10
                         : c <= '9' ? (unsigned)(c - '0')
                                    : base;
        if (digit >= base || *number > (UINT64_MAX - digit) / base)
            break;
        *number = *number * base + digit;
    }
    return count;
}

/* Decodes one character, from at most `size` bytes; that is not 0. Returns its length in bytes, or
 * 0 if the bytes are not UTF-8. */
size_t text_decode(const char *start, size_t size, uint32_t *code);

/* The ends of a text at which a pattern has to match. */
enum { ANCHOR_START = 1, ANCHOR_END = 2 };

/* The pattern has `size` bytes, and in it `*` stands for any text. */
bool text_matches(const char *text, const char *pattern, size_t size, unsigned anchors);

/* ---- Users' text in a report ---- */

enum escape {
    ESCAPE_TERMINAL,   /* control characters and bytes that are not UTF-8 become `?` */
    ESCAPE_JSON,       /* for a string; safe for terminals too. Such bytes become U+FFFD */
    ESCAPE_PROMETHEUS, /* for the value of a label; otherwise as for a terminal */
    ESCAPE_ASCII,      /* each byte that is not printable ASCII becomes \xNN */
};

struct escaped {
    char text[8];
};

/* Takes the first character off `*text`, which is not empty, and returns what to write for it. */
struct escaped text_escape(const char **text, enum escape escape);

/* ---- Numbers for people to read ---- */

struct amount {
    char text[32];
};

/* Such as "12.5 MiB". */
struct amount amount_of_bytes(uint64_t bytes);

/* Such as "250 ms" or "12.5 s". */
struct amount amount_of_time(uint64_t milliseconds);

/* Rounded to the nearest; 0 if `whole` is 0. */
unsigned amount_percent(uint64_t part, uint64_t whole);

#endif
