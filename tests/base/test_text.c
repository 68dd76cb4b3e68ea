#include "base/text.h"
#include "support/dice.h"
#include "support/test.h"

#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

TEST(a_number_ends_at_its_size_at_a_stranger_or_before_it_overflows)
{
    uint64_t number;
    assert_int_equal(text_number("0407", 3, 8, &number), 3);
    assert_int_equal(number, ' ');
    assert_int_equal(text_number("7fa-", SIZE_MAX, 16, &number), 3);
    assert_int_equal(number, 0x7fa);
    assert_int_equal(text_number("18446744073709551615", SIZE_MAX, 10, &number), 20);
    assert_int_equal(number, UINT64_MAX);
    assert_int_equal(text_number("18446744073709551616", SIZE_MAX, 10, &number), 19);
    for (int c = 0; c < 256; c++)
        assert_int_equal(text_number(&(char){(char)c}, 1, 10, &number), c >= '0' && c <= '9');
}

static void draw_word(struct dice *dice, const char *letters, char word[8])
{
    memset(word, 0, 8);
    for (size_t i = dice_roll(dice, 8); i--;)
        word[i] = letters[dice_roll(dice, strlen(letters))];
}

TEST(patterns_match_as_fnmatch_has_it)
{
    struct dice dice = dice_from_environment();
    for (unsigned i = 0; i < 50000; i++) {
        char text[8];
        char pattern[8];
        char whole[16];
        unsigned anchors = i % 4;
        draw_word(&dice, "ab", text);
        draw_word(&dice, "ab*", pattern);
        snprintf(whole, sizeof whole, "%s%s%s", anchors & ANCHOR_START ? "" : "*", pattern,
                 anchors & ANCHOR_END ? "" : "*");
        assert_int_equal(text_matches(text, pattern, strlen(pattern), anchors),
                         fnmatch(whole, text, 0) == 0);
    }
}

static void assert_escaped(enum escape escape, const char *expected)
{
    char result[128];
    char *out = result;
    for (const char *text = "\"\\\n\x1b\xc2\x9b\xff\xc3\xa9"; *text;)
        out = stpcpy(out, text_escape(&text, escape).text);
    assert_string_equal(result, expected);
}

TEST(each_escape_keeps_text_from_passing_for_anything_else)
{
    assert_escaped(ESCAPE_TERMINAL, "\"\\????\xc3\xa9");
    assert_escaped(ESCAPE_JSON, "\\\"\\\\\\u000a\\u001b\\u009b\\ufffd\xc3\xa9");
    assert_escaped(ESCAPE_PROMETHEUS, "\\\"\\\\\\n???\xc3\xa9");
    assert_escaped(ESCAPE_ASCII, "\"\\\\x0a\\x1b\\xc2\\x9b\\xff\\xc3\\xa9");
}
