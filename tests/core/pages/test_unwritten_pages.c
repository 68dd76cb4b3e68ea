/* Pages that the program never wrote are resident up to 16 MiB and a quarter of what it did write,
 * whatever it does to earn more. */
#include "os/memory.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/validate.h"

#include <slabmalloc.h>
#include <string.h>

static size_t written_bytes;

static void write_part(char *start, size_t size)
{
    memset(start, 1, size);
    written_bytes += size + SMALLEST_PAGE_SIZE; /* it starts within a page */
}

static void make(size_t size, size_t from, size_t written)
{
    write_part((char *)slab_malloc(size) + from, written);
}

/* The window, and two huge pages for the coarseness of probes. */
static void assert_bound_holds(size_t resident)
{
    assert_at_most(resident, written_bytes + written_bytes / 4 + 20 * MIB);
}

static void assert_bound_holds_in_segments(void)
{
    assert_bound_holds(validate_heap().touched_bytes);
}

TEST(a_filled_block_earns_little_for_sparse_ones)
{
    make(16 * MIB, 0, 16 * MIB);
    for (int i = 0; i < 600; i++)
        make(256 * KIB, 248 * KIB, 8 * KIB);
    assert_bound_holds_in_segments();
}

TEST(filled_and_sparse_blocks_take_turns)
{
    for (int i = 0; i < 600; i++) {
        make(32 * KIB, 0, 32 * KIB);
        make(KIB, 0, KIB);
        make(256 * KIB, 0, 4 * KIB);
    }
    assert_bound_holds_in_segments();
}

TEST(filled_and_sparse_blocks_come_in_streaks)
{
    for (int streak = 0; streak < 8; streak++)
        for (int i = 0; i < 30; i++)
            make(MIB, 0, streak % 2 ? 1 : MIB);
    assert_bound_holds_in_segments();
}

TEST(a_few_small_blocks_do_not_win_huge_pages_for_many_sparse_ones)
{
    for (int i = 0; i < 800; i++) {
        for (int small = 0; small < 64; small++)
            make(KIB, 0, KIB);
        written_bytes -= 64 * SMALLEST_PAGE_SIZE; /* they lie side by side */
        make(256 * KIB, 0, 1);
    }
    assert_bound_holds_in_segments();
}

TEST(blocks_of_a_few_pages_in_slabs_are_barely_written)
{
    for (int i = 0; i < 4000; i++)
        make(16 * KIB, 0, 16);
    assert_bound_holds_in_segments();
}

TEST(what_was_written_and_has_gone_back_earns_nothing)
{
    struct crowd crowd = crowd_make(MIB, 100 * MIB);
    crowd_free(&crowd);
    slab_trim();
    for (int i = 0; i < 100; i++)
        make(MIB, 0, 1);
    assert_bound_holds_in_segments();
}

TEST(bursts_that_each_write_other_pages_do_not_add_up)
{
    static char *blocks[1500];
    machine_pass_time(0);
    for (size_t page = 0; page < 16; page++) {
        for (size_t i = 0; i < COUNT(blocks); i++)
            (blocks[i] = slab_malloc(64 * KIB))[page * 4 * KIB] = 1;
        assert_at_most(validate_heap().touched_bytes, 64 * MIB);
        for (size_t i = 0; i < COUNT(blocks); i++)
            slab_free(blocks[i]);
    }
}

/* calloc would clear all of it for the next burst. */
TEST(memory_that_a_burst_has_only_read_is_not_kept)
{
    static char *blocks[1500];
    machine_pass_time(0);
    for (int round = 0; round < 3; round++) {
        for (size_t i = 0; i < COUNT(blocks); i++)
            assert_true(memory_is_all(blocks[i] = slab_calloc(1, 70 * KIB), 70 * KIB, 0));
        for (size_t i = 0; i < COUNT(blocks); i++)
            slab_free(blocks[i]);
        assert_at_most(validate_heap().held_bytes, 64 * MIB);
    }
}

TEST(a_short_write_at_the_start_of_a_large_block_touches_one_page)
{
    for (int i = 0; i < 200; i++)
        assert_at_most((uintptr_t)slab_malloc(200 * KIB) % os_page_size(), KIB);
}

TEST(zeros_that_were_only_read_earn_nothing)
{
    size_t resident = 0;
    for (int i = 0; i < 4; i++) {
        char *table = slab_calloc(1, 40 * MIB);
        assert_true(memory_is_all(table, 40 * MIB, 0));
    }
    for (int i = 0; i < 4; i++) {
        char *block = slab_malloc(40 * MIB);
        for (size_t at = 0; at < 40 * MIB; at += 2 * MIB)
            write_part(block + at, 1);
        resident += memory_resident_in(block, 40 * MIB);
    }
    assert_bound_holds(resident);
}

TEST(vectors_double_and_stop_half_full)
{
    size_t resident = 0;
    for (int i = 0; i < 30; i++) {
        char *vector = NULL;
        for (size_t size = 64 * KIB; size <= 4 * MIB; size *= 2)
            vector = memset(slab_realloc(vector, size), 1, size / 2);
        write_part(vector, 2 * MIB + 100 * KIB);
        resident += memory_resident_in(vector, 4 * MIB);
    }
    assert_bound_holds(resident);
}

TEST(realloc_does_not_copy_pages_that_were_never_written)
{
    size_t resident = 0;
    for (int i = 0; i < 10; i++) {
        char *block = slab_malloc(8 * MIB);
        write_part(block, 100);
        write_part(block + 5 * MIB, 100);
        block = slab_realloc(block, 40 * MIB);
        assert_true(block[99] == 1 && block[5 * MIB] == 1);
        resident += memory_resident_in(block, 40 * MIB);
    }
    assert_bound_holds(resident);
}

TEST(nor_does_calloc_clear_them)
{
    for (int i = 0; i < 20; i++) {
        char *used = slab_malloc(4 * MIB);
        write_part(used + MIB, 100);
        slab_free(used);
        char *zeroed = slab_calloc(1, 4 * MIB);
        assert_true(memory_is_all(zeroed + MIB - 4 * KIB, 8 * KIB, 0));
        written_bytes += 12 * KIB;
    }
    assert_bound_holds_in_segments();
}
