#include "base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

/* After a mismatch, it lets the latest star match one more character, and tries again from there.
 * It never needs to go back to an earlier star. */
bool text_matches(const char *text, const char *pattern, size_t size, unsigned anchors)
{
    const char *end = pattern + size;
    const char *after_star = anchors & ANCHOR_START ? NULL : pattern;
    const char *resume = text;
    while (pattern < end || (*text && (anchors & ANCHOR_END))) {
        if (pattern < end && *pattern == '*') {
            after_star = ++pattern;
            resume = text;
        } else if (pattern < end && *pattern == *text) {
            pattern++;
            text++;
        } else if (after_star && *resume) {
            pattern = after_star;
            text = ++resume;
        } else {
            return false;
        }
    }
    return true;
}

size_t text_decode(const char *start, size_t size, uint32_t *code)
{
    const unsigned char *text = (const unsigned char *)start;
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    size_t length = *text < 0x80 ? 1 : *text < 0xc0 ? 0 : *text < 0xe0 ? 2 : *text < 0xf0 ? 3 : 4;
    *code = length == 1 ? *text : *text & (0xffU >> length);
    for (size_t i = 1; i < length; i++) {
        if (i >= size || (text[i] & 0xc0) != 0x80)
            return 0;
        *code = *code << 6 | (text[i] & 0x3fU);
    }
    bool is_surrogate = *code >= 0xd800 && *code <= 0xdfff;
    return *code < smallest[length] || *code > 0x10ffff || is_surrogate ? 0 : length;
}

struct escaped text_escape(const char **text, enum escape escape)
{
    const char *start = *text;
    uint32_t code = (unsigned char)*start;
    size_t length = escape == ESCAPE_ASCII ? 1 : text_decode(start, SIZE_MAX, &code);
    *text += max_size(length, 1);
    bool is_printable = length && code >= ' ' && (code < 0x7f || code >= 0xa0);
    bool is_quoted = escape == ESCAPE_JSON || escape == ESCAPE_PROMETHEUS;

    struct escaped out = {"?"};
    if (escape == ESCAPE_ASCII && (code < ' ' || code > '~'))
        snprintf(out.text, sizeof out.text, "\\x%02x", (uint8_t)code);
    else if (is_printable && is_quoted && (code == '"' || code == '\\'))
        snprintf(out.text, sizeof out.text, "\\%c", *start);
    else if (is_printable)
        memcpy(out.text, start, length);
    else if (escape == ESCAPE_JSON)
        snprintf(out.text, sizeof out.text, "\\u%04x", length ? (uint16_t)code : 0xfffd);
    else if (escape == ESCAPE_PROMETHEUS && *start == '\n')
        return (struct escaped){"\\n"};
    return out;
}

struct amount amount_of_bytes(uint64_t bytes)
{
    static const char units[][4] = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct amount amount;
    if (bytes < KIB) {
        snprintf(amount.text, sizeof amount.text, "%" PRIu64 " B", bytes);
        return amount;
    }
    unsigned unit = highest_bit(bytes) / 10 - 1;
    uint64_t tenths = ((bytes >> (10 * unit)) * 10 + KIB / 2) / KIB;
    snprintf(amount.text, sizeof amount.text, "%" PRIu64 ".%u %s", tenths / 10,
             (unsigned)(tenths % 10), units[unit]);
    return amount;
}

struct amount amount_of_time(uint64_t milliseconds)
{
    struct amount amount;
    if (milliseconds < 1000)
        snprintf(amount.text, sizeof amount.text, "%" PRIu64 " ms", milliseconds);
    else
        snprintf(amount.text, sizeof amount.text, "%" PRIu64 ".%u s", milliseconds / 1000,
                 (unsigned)(milliseconds % 1000 / 100));
    return amount;
}

unsigned amount_percent(uint64_t part, uint64_t whole)
{
    return whole ? (unsigned)((double)part * 100 / (double)whole + 0.5) : 0;
}
