#include "pages/account.h"
#include "pages/meta.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"

#include <errno.h>
#include <string.h>

TEST(pieces_are_zeroed_and_share_no_cache_line_however_they_were_used)
{
    for (size_t size = 1; size < MIB; size += size / 7 + 1) {
        char *first = meta_alloc(size);
        char *second = meta_alloc(size);
        assert_aligned(first, CACHE_LINE);
        assert_aligned(second, CACHE_LINE);
        assert_true(memory_is_all(first, size, 0));
        memset(first, 0xff, size);
        assert_true(memory_is_all(second, size, 0));
        memset(second, 0xff, size);
        meta_free(first, size);
        meta_free(second, size);
    }
}

TEST(freed_pieces_are_used_again)
{
    for (size_t size = 100; size < MIB; size *= 10) {
        meta_free(meta_alloc(size), size);
        size_t held = account_read().metadata_bytes;
        for (int i = 0; i < 100; i++)
            meta_free(meta_alloc(size), size);
        assert_int_equal(account_read().metadata_bytes, held);
    }
}

TEST(growing_keeps_the_contents_whether_or_not_it_succeeds)
{
    char *piece = memset(meta_alloc(100), 7, 100);
    machine_refuse(SYS_mmap, ENOMEM);
    assert_null(meta_grow(piece, 100, 10 * MIB));
    machine_refuse(SYS_mmap, 0);
    piece = meta_grow(piece, 100, MIB);
    assert_true(memory_is_all(piece, 100, 7));
    assert_true(memory_is_all(piece + 100, MIB - 100, 0));
}

TEST(a_piece_that_the_kernel_will_not_take_back_serves_smaller_ones)
{
    char *piece = memset(meta_alloc(MIB), 7, MIB);
    machine_refuse(SYS_munmap, ENOMEM);
    meta_free(piece, MIB);
    char *smaller = meta_alloc(32 * KIB);
    assert_in_range(smaller, piece, piece + MIB - 1);
    assert_true(memory_is_all(smaller, 32 * KIB, 0));
}
