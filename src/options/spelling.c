#include "options/spelling.h"

/* Letters of a word that count; more than any name or keyword has. */
enum { WORD_LIMIT = 32 };

struct letters {
    size_t count;
    char at[WORD_LIMIT];
};

static size_t space_size(struct span text)
{
    static const char spaces[][4] = {" ", "\t", "\r", "\n", "\v", "\f", "\xc2\xa0", "\xef\xbb\xbf"};
    for (size_t i = 0; i < COUNT(spaces); i++) {
        size_t size = strlen(spaces[i]);
        if (size <= span_size(text) && memcmp(text.start, spaces[i], size) == 0)
            return size;
    }
    return 0;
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

static struct letters letters_of(struct span text)
{
    struct letters letters = {0};
    for (const char *at = text.start; at < text.end && letters.count < WORD_LIMIT; at++) {
        if (*at != '-' && *at != '_')
            letters.at[letters.count++] = (char)(*at >= 'A' && *at <= 'Z' ? *at - 'A' + 'a' : *at);
    }
    return letters;
}

bool spelling_matches(struct span typed, const char *word)
{
    struct letters a = letters_of(typed);
    struct letters b = letters_of(span_of(word));
    return a.count == b.count && memcmp(a.at, b.at, a.count) == 0;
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
