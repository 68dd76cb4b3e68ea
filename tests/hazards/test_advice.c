/* Programs advise and protect their own blocks, and count on that ending with the block. */
#include "support/child.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/validate.h"

#include <slabmalloc.h>
#include <string.h>
#include <sys/mman.h>

#define KEEPING OPTIONS("retain=1G")

static const size_t sizes[] = {200 * KIB, 3 * MIB, 40 * MIB};

static char *alloc_pages(size_t size)
{
    return memset(slab_aligned_alloc((size_t)getpagesize(), size), 1, size);
}

static void assert_advice_ends(int advice)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char *advised = alloc_pages(sizes[i]);
        assert_int_equal(madvise(advised, sizes[i], advice), 0);
        slab_free(advised);
        char *next = alloc_pages(sizes[i]);
        assert_ptr_equal(next, advised);
        assert_survives(assert_true(memory_is_all(next, sizes[i], 1)));
    }
}

TEST_UNDER(memory_that_was_kept_from_children_is_inherited_again, KEEPING)
{
    assert_advice_ends(MADV_DONTFORK);
}

TEST_UNDER(so_is_memory_that_was_wiped_for_them, KEEPING)
{
    assert_advice_ends(MADV_WIPEONFORK);
}

TEST_UNDER(freeing_a_huge_block_does_not_change_that, KEEPING)
{
    slab_free(slab_malloc(100 * MIB));
    slab_trim();
    assert_advice_ends(MADV_DONTFORK);
}

TEST_UNDER(a_guard_page_ends_with_its_block, KEEPING)
{
    for (size_t i = 0; i < COUNT(sizes); i++) {
        char *stack = alloc_pages(sizes[i]);
        assert_int_equal(mprotect(stack, (size_t)getpagesize(), PROT_NONE), 0);
        slab_free(stack);
        assert_ptr_equal(alloc_pages(sizes[i]), stack);
    }
}

TEST_UNDER(a_block_that_advice_has_split_can_grow_and_be_reused_for_a_larger_one, KEEPING)
{
    static const int advice[] = {MADV_HUGEPAGE, MADV_DONTFORK, MADV_RANDOM};
    size_t size = 34 * MIB;
    for (size_t i = 0; i < COUNT(advice); i++, size += 6 * MIB) {
        char *block = slab_malloc(size);
        assert_non_null(block);
        pattern_write(block, size, i);
        madvise(align_up(block + MIB, MIB), 4 * MIB, advice[i]);
        block = slab_realloc(block, size + 3 * MIB);
        assert_true(pattern_holds(block, size, size, i));
        madvise(align_up(block + MIB, MIB), 4 * MIB, advice[i]);
        slab_free(block);
    }
    validate_nothing_is_left();
}
