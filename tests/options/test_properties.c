/* Random text, made of the pieces that matter to the parser. Set SEED to repeat another run. */
#include "properties.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { ROUNDS = 8000, MOST_PIECES = 10 };

static const char *random_piece(unsigned *seed)
{
    static const char *const pieces[] = {
        "=",     "=",       "=",   ",",    ",",        " ",    ":",    ";",
        "\r\n",  "\"",      "'",   "-",    ".",        "0",    "1",    "512",
        "0.5",   "M",       "GiB", "ms",   "on",       "off",  "all",  "json",
        "speed", "USR2",    "/x",  "%s%n", "\xc2\xa0", "\xc2", "\x1b", "99999999999999",
        "#",     "#",       "\n",  "%",    "no-",      "“",    "”",    "’",
        "—",     "\xe2\x80"};
    size_t choice = (size_t)rand_r(seed) % (COUNT(pieces) + OPTION_COUNT);
    return choice < OPTION_COUNT ? option_table[choice].name : pieces[choice - OPTION_COUNT];
}

static void no_text_breaks_a_property_of_the_parser(void **state)
{
    (void)state;
    const char *chosen = getenv("SEED");
    unsigned seed = chosen ? (unsigned)strtoul(chosen, NULL, 0) : 1;
    print_message("SEED=%u\n", seed);
    for (int round = 0; round < ROUNDS; round++) {
        char text[MOST_PIECES * 32] = "";
        char *end = text;
        for (int left = rand_r(&seed) % MOST_PIECES; left >= 0; left--)
            end = stpcpy(end, random_piece(&seed));
        const char *broken = broken_property(text);
        if (broken)
            fail_msg("For [%s] it is not true that %s", text, broken);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_text_breaks_a_property_of_the_parser),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
