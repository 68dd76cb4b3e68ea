#include "options/spelling.h"

#include "base/text.h"

/* Letters of a word that a guess looks at; more than any name or keyword has. */
enum { WORD_LIMIT = 32 };

struct letters {
    size_t count;
    char at[WORD_LIMIT];
};

/* The length in bytes of the first character, if its code is from `low` to `high`; otherwise 0. */
static size_t size_if_within(struct span text, uint32_t low, uint32_t high)
{
    if (!span_size(text))
        return 0;
    uint32_t code = (unsigned char)*text.start;
    size_t size = code < 0x80 ? 1 : text_decode(text.start, span_size(text), &code);
    return code >= low && code <= high ? size : 0;
}

static size_t space_size(struct span text)
{
    /* ASCII's; then the no-break space, spaces of all widths, a narrow one, the byte-order mark. */
    static const uint16_t ranges[][2] = {{' ', ' '},       {'\t', '\r'},     {0xa0, 0xa0},
                                         {0x2000, 0x200b}, {0x202f, 0x202f}, {0xfeff, 0xfeff}};
    size_t size = 0;
    for (size_t i = 0; i < COUNT(ranges) && !size; i++)
        size = size_if_within(text, ranges[i][0], ranges[i][1]);
    return size;
}

const char *span_skip_space(struct span text)
{
    for (size_t size = space_size(text); size; size = space_size(text))
        text.start += size;
    return text.start;
}

struct span span_trim(struct span text)
{
    text.start = span_skip_space(text);
    struct span trimmed = {text.start, text.start};
    while (text.start < text.end) {
        trimmed.end = ++text.start;
        text.start = span_skip_space(text);
    }
    return trimmed;
}

struct quote span_first_quote(struct span text)
{
    if (text.start < text.end && (*text.start == '"' || *text.start == '\''))
        return (struct quote){1, *text.start};
    size_t size = size_if_within(text, 0x2018, 0x201f); /* four single quotes, four double ones */
    return size ? (struct quote){size, size_if_within(text, 0x2018, 0x201b) ? '\'' : '"'}
                : (struct quote){0};
}

size_t span_dash_size(struct span text)
{
    return size_if_within(text, '-', '-') + size_if_within(text, 0x2010, 0x2015);
}

struct span span_without_quotes(struct span text)
{
    struct quote first = span_first_quote(text);
    for (size_t size = 1; first.size && size <= 3 && first.size + size <= span_size(text); size++) {
        struct quote last = span_first_quote((struct span){text.end - size, text.end});
        if (last.size == size && last.plain == first.plain)
            return (struct span){text.start + first.size, text.end - size};
    }
    return text;
}

/* Takes the next character off `text`, skipping dashes and underscores, and returns it in lower
 * case; or 0 at the end. */
static char next_letter(struct span *text)
{
    while (text->start < text->end) {
        char c = *text->start;
        size_t dash = span_dash_size(*text);
        text->start += max_size(dash, 1);
        if (!dash && c != '_')
            return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
    }
    return '\0';
}

bool spelling_take(struct span *typed, const char *word)
{
    while (*word && (*word == '_' || *word == next_letter(typed)))
        word++;
    return !*word;
}

bool spelling_matches(struct span typed, const char *word)
{
    return spelling_take(&typed, word) && !next_letter(&typed);
}

static struct letters letters_of(struct span text)
{
    struct letters letters = {0};
    for (char c = next_letter(&text); c && letters.count < WORD_LIMIT; c = next_letter(&text))
        letters.at[letters.count++] = c;
    return letters;
}

/* How many letters must be added, dropped, replaced or swapped with a neighbour. */
static size_t edit_distance(const struct letters *a, const struct letters *b)
{
    uint8_t cost[WORD_LIMIT + 1][WORD_LIMIT + 1] = {{0}};
    for (size_t i = 0; i <= a->count; i++) {
        for (size_t j = 0; j <= b->count; j++) {
            size_t least = i + j;
            if (i && j) {
                least = min_size(cost[i - 1][j], cost[i][j - 1]) + 1;
                least =
                    min_size(least, cost[i - 1][j - 1] + (size_t)(a->at[i - 1] != b->at[j - 1]));
            }
            if (i > 1 && j > 1 && a->at[i - 1] == b->at[j - 2] && a->at[i - 2] == b->at[j - 1])
                least = min_size(least, cost[i - 2][j - 2] + (size_t)1);
            cost[i][j] = (uint8_t)least;
        }
    }
    return cost[a->count][b->count];
}

/* "huge" is nearer to "huge_pages" than to "debug", though it takes more edits. */
static bool is_part_of(const struct letters *part, const struct letters *whole)
{
    return part->count >= 3 && memmem(whole->at, whole->count, part->at, part->count);
}

void spelling_offer(struct guess *guess, const char *word)
{
    struct letters typed = letters_of(guess->typed);
    struct letters offered = letters_of(span_of(word));
    if (!typed.count || (guess->keeps_initial && typed.at[0] != offered.at[0]))
        return;
    size_t edits = edit_distance(&typed, &offered);
    bool overlaps = is_part_of(&typed, &offered) || is_part_of(&offered, &typed);
    /* A word is close if it needs about one edit in three letters, and not every letter changes. */
    size_t longer = max_size(typed.count, offered.count);
    if (!overlaps && (edits > (longer + 2) / 3 || edits == longer))
        return;
    size_t distance = edits > 1 && !overlaps ? edits + WORD_LIMIT : edits;
    /* "of" is "off" cut short, rather than "on". */
    distance = 2 * distance + (memcmp(typed.at, offered.at, typed.count) != 0);
    if (!guess->best || distance < guess->distance) {
        guess->best = word;
        guess->distance = distance;
    }
}
