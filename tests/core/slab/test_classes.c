#include "core/slab/classes.h"
#include "support/test.h"

TEST(every_size_gets_the_smallest_class_that_holds_it)
{
    for (size_t size = 1; size <= CLASS_SIZE_LIMIT; size++) {
        size_t index = class_of(size);
        assert_at_least(class_size(index), size);
        assert_true(index == 0 || class_size(index - 1) < size);
        assert_aligned(class_size(index), MALLOC_ALIGN);
        if (size <= CLASS_TABLE_LIMIT)
            assert_int_equal(class_of_small(size), index);
    }
    assert_int_equal(class_of(0), 0);
    assert_int_equal(class_of(CLASS_SIZE_LIMIT), PLAIN_CLASS_COUNT - 1);
}

TEST(an_aligned_class_is_the_smallest_that_is_large_enough_and_aligned_enough)
{
    classes_init();
    for (size_t align = 1; align <= 4 * CLASS_ALIGN_LIMIT; align *= 2) {
        for (size_t size = 0; size <= 2 * CLASS_SIZE_LIMIT; size++) {
            size_t index = class_of_aligned(size, align);
            if (index == NO_CLASS) {
                assert_true(size > 4 * KIB || align > CLASS_ALIGN_LIMIT);
                continue;
            }
            assert_at_least(class_size(index), size);
            assert_at_least(class_align(index), align);
            assert_true(index == 0 || index == PLAIN_CLASS_COUNT ||
                        class_size(index - 1) < round_up(max_size(size, 1), align));
            assert_aligned(class_size(index), class_align(index));
        }
    }
}
