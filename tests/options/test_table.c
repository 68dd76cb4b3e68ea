/* The table holds together. */
#include "options/table.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

static void every_default_of_every_preset_is_a_valid_value(void **state)
{
    (void)state;
    for (enum option option = 0; option < OPTION_COUNT; option++) {
        for (enum preset preset = 0; preset < PRESET_COUNT; preset++) {
            uint64_t value = 0;
            struct span text = span_of(option_default(option, preset));
            assert_true(value_parse(option_table[option].syntax, text, &value));
        }
    }
}

static void every_option_is_found_by_its_name(void **state)
{
    (void)state;
    for (enum option option = 0; option < OPTION_COUNT; option++)
        assert_int_equal(option_find(span_of(option_table[option].name)), option);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_default_of_every_preset_is_a_valid_value),
        cmocka_unit_test(every_option_is_found_by_its_name),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
