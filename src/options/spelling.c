#include "options/spelling.h"

/* Letters of a word that a guess looks at; more than any name or keyword has. */
enum { WORD_LIMIT = 32 };

struct letters {
    size_t count;
    char at[WORD_LIMIT];
};

static bool starts_with(struct span text, const char *prefix)
{
    size_t size = strlen(prefix);
    return size <= span_size(text) && memcmp(text.start, prefix, size) == 0;
}

static size_t space_size(struct span text)
{
    if (text.start == text.end)
        return 0;
    if ((unsigned char)*text.start < 0x80)
        return *text.start == ' ' || (*text.start >= '\t' && *text.start <= '\r');
    return starts_with(text, "\xc2\xa0") ? 2 : starts_with(text, "\xef\xbb\xbf") ? 3 : 0;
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

/* Takes the first letter that counts off `text`, in lower case; 0 at the end. */
static char next_letter(struct span *text)
{
    while (text->start < text->end) {
        char c = *text->start++;
        if (c != '-' && c != '_')
            return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
    }
    return '\0';
}

bool spelling_matches(struct span typed, const char *word)
{
    for (; *word; word++) {
        if (*word != '_' && *word != next_letter(&typed))
            return false;
    }
    return !next_letter(&typed);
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
    struct letters a = letters_of(guess->typed);
    struct letters b = letters_of(span_of(word));
    size_t distance = edit_distance(&a, &b);
    if (distance > 1 && !is_part_of(&a, &b) && !is_part_of(&b, &a))
        distance += WORD_LIMIT;
    if (!guess->best || distance < guess->distance) {
        guess->best = word;
        guess->distance = distance;
    }
}
