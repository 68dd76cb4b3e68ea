/* new, new[] and malloc must match their release. C++'s operators come down to these calls. */
#include "diagnose/hooks/tracked.h"
#include "support/reading.h"

static const enum call_family families[] = {FAMILY_MALLOC, FAMILY_NEW, FAMILY_NEW_ARRAY};

TEST_UNDER(only_the_counterpart_of_the_allocating_call_may_release, OPTIONS("debug"))
{
    static const char *const origins[] = {"from malloc;", "from new;", "from new[];"};
    for (size_t i = 0; i < COUNT(families); i++) {
        void *block = tracked_alloc(24, 0, false, families[i]);
        for (size_t j = 0; j < COUNT(families); j++) {
            if (i != j)
                assert_aborts(origins[i], tracked_free(block, SIZE_NOT_STATED, NULL, families[j]));
        }
        tracked_free(block, 24, NULL, families[i]);
        assert_aborts("double free of", tracked_free(block, 24, NULL, families[i]));
    }
}

TEST_UNDER(a_block_from_new_is_not_for_free_or_realloc_or_another_size, OPTIONS("debug"))
{
    char *object = tracked_alloc(24, 0, false, FAMILY_NEW);
    char *array = tracked_alloc(24, 0, false, FAMILY_NEW_ARRAY);
    assert_aborts("mismatched free of the 24-byte block", slab_free(object));
    assert_aborts("mismatched realloc", slab_realloc(object, 100));
    assert_aborts("wrong size 8 given to delete", tracked_free(object, 8, NULL, FAMILY_NEW));
    assert_aborts("needs delete[]", tracked_free(array + 8, 8, NULL, FAMILY_NEW));
}

TEST_UNDER(matching_can_be_turned_off, OPTIONS("debug"))
{
    void *object = tracked_alloc(24, 0, false, FAMILY_NEW);
    assert_survives(slab_option_set("match_delete", "off"); slab_free(object));
}

TEST_UNDER(blocks_from_before_debug_mode_match_any_release, OPTIONS("leaks"))
{
    void *block = slab_malloc(24);
    assert_int_equal(slab_option_set("debug", "on"), 0);
    assert_survives(tracked_free(block, 24, NULL, FAMILY_NEW));
    slab_free(block);
}
