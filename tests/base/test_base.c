#include "base/bitmap.h"
#include "base/list.h"
#include "support/dice.h"
#include "support/test.h"

#include <string.h>

TEST(every_value_lies_in_the_step_that_it_is_given)
{
    struct dice dice = dice_from_environment();
    for (size_t i = 0; i < 100000; i++) {
        size_t value = i < 5000 ? i : dice_size(&dice, (size_t)1 << 60);
        size_t step = log_step_of(value);
        assert_in_range(value, log_step_start(step), log_step_start(step + 1) - 1);
    }
}

TEST(rounding_leaves_multiples_alone)
{
    assert_int_equal(round_up(0, 64), 0);
    assert_int_equal(round_up(64, 64), 64);
    assert_int_equal(round_up(65, 64), 128);
    assert_int_equal(round_down(127, 64), 64);
    assert_ptr_equal(align_up((char *)4096, 4096), 4096);
    assert_ptr_equal(align_up((char *)4097, 4096), 8192);
    assert_ptr_equal(align_down((char *)8191, 4096), 4096);
}

enum { BITS = 256 };

static void compare_searches(const uint64_t *bits, const bool *plain, size_t from, size_t to,
                             bool value)
{
    size_t first = to;
    size_t last = from;
    size_t count = 0;
    for (size_t i = from; i < to; i++) {
        count += plain[i];
        if (plain[i] == value) {
            first = min_size(first, i);
            last = i + 1;
        }
    }
    assert_int_equal(bitmap_count(bits, from, to), count);
    assert_int_equal(bitmap_find(bits, from, to, value), first);
    assert_int_equal(bitmap_find_last(bits, from, to, value), last);
}

TEST(a_bitmap_agrees_with_an_array_of_flags)
{
    struct dice dice = dice_from_environment();
    uint64_t bits[BITMAP_WORDS(BITS)] = {0};
    bool plain[BITS] = {0};
    for (int i = 0; i < 50000; i++) {
        size_t from = dice_roll(&dice, BITS + 1);
        size_t to = from + dice_roll(&dice, BITS + 1 - from);
        bool value = dice_one_in(&dice, 2);
        compare_searches(bits, plain, from, to, value);
        bitmap_fill(bits, from, to, value);
        memset(plain + from, value, to - from);
    }
    for (size_t i = 0; i < BITS; i++)
        assert_int_equal(bitmap_test(bits, i), plain[i]);
}

TEST(a_list_keeps_its_order_whichever_link_leaves)
{
    enum { LINKS = 4 };
    for (size_t leaver = 0; leaver < LINKS; leaver++) {
        struct list list = {0};
        struct link links[LINKS + 1];
        list_push_back(&list, &links[1]);
        list_push_back(&list, &links[2]);
        list_push_front(&list, &links[0]);
        list_push_back(&list, &links[3]);
        list_remove(&list, &links[leaver]);
        list_push_back(&list, &links[LINKS]);
        for (size_t i = 0; i <= LINKS; i++)
            if (i != leaver)
                assert_ptr_equal(list_pop(&list), &links[i]);
        assert_null(list_pop(&list));
    }
}
