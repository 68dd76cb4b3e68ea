/* Private heaps, through the public calls. */
#include "core/thread/decay.h"
#include "support/child.h"
#include "support/dice.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/validate.h"

#include <errno.h>
#include <slabmalloc.h>
#include <string.h>
#include <sys/syscall.h>

#define IN_EVERY_MODE "", OPTIONS("debug"), OPTIONS("leaks")

static const size_t sizes[] = {0, 1, 16, 100, 1000, 5000, 16 * KIB, 16 * KIB + 1, MIB, 40 * MIB};
static const unsigned flag_sets[] = {0, SLAB_SINGLE_THREAD};

/* The tests are about heaps whose blocks are tracked. ThreadSanitizer takes a second over each
 * search at exit, and with one thread has nothing to find in it. */
#ifdef __has_feature
#if __has_feature(thread_sanitizer)
__attribute__((destructor)) static void skip_the_search_at_exit(void)
{
    slab_option_set("leaks", "off");
}
#endif
#endif

static slab_heap_t *make(size_t limit_bytes, unsigned flags)
{
    slab_heap_t *heap = slab_heap_create(
        "test", &(slab_heap_options_t){.limit_bytes = limit_bytes, .flags = flags});
    assert_non_null(heap);
    return heap;
}

static slab_heap_stats_t stats_of(const slab_heap_t *heap)
{
    slab_heap_stats_t stats;
    assert_int_equal(slab_heap_stats(heap, &stats), 0);
    return stats;
}

/* Allocates until the heap refuses, and returns the bytes asked for. */
static size_t fill(slab_heap_t *heap, struct dice *dice, size_t largest, bool is_even)
{
    for (size_t total = 0;;) {
        size_t size = is_even ? 1 + dice_roll(dice, largest) : dice_size(dice, largest);
        errno = 0;
        void *block = slab_heap_alloc(heap, size);
        if (!block) {
            assert_int_equal(errno, ENOMEM);
            return total;
        }
        memset(block, 1, size);
        total += size;
    }
}

/* ---- Blocks ---- */

TEST(bad_options_are_refused)
{
    assert_refused(slab_heap_create(NULL, &(slab_heap_options_t){.flags = SLAB_NO_COLOR}), EINVAL);
    assert_refused(slab_heap_create(NULL, &(slab_heap_options_t){.reserved[7] = 1}), EINVAL);
    assert_refused(slab_heap_create(NULL, &(slab_heap_options_t){.limit_bytes = 1023}), EINVAL);
    assert_non_null(slab_heap_alloc(make(1024, 0), 1024));
    assert_int_equal(slab_heap_reset(NULL) + slab_heap_destroy(NULL), 0);
}

TEST_UNDER(impossible_requests_are_refused_and_change_nothing, IN_EVERY_MODE)
{
    slab_heap_t *heap = slab_heap_create(NULL, NULL);
    void *blocks[] = {slab_heap_alloc(heap, 10), slab_heap_alloc(heap, MIB)};
    size_t held = stats_of(heap).held_bytes;
    for (size_t size = SIZE_MAX; size > SIZE_MAX - 9000; size -= 1000) {
        assert_refused(slab_heap_alloc(heap, size), ENOMEM);
        assert_refused(slab_heap_aligned_alloc(heap, 64, size), ENOMEM);
        assert_refused(slab_heap_realloc(heap, blocks[0], size), ENOMEM);
        assert_refused(slab_realloc(blocks[1], size), ENOMEM);
    }
    assert_refused(slab_heap_calloc(heap, SIZE_MAX / 2, 4), ENOMEM);
    assert_refused(slab_heap_aligned_alloc(heap, (size_t)1 << 62, 1), ENOMEM);
    assert_refused(slab_heap_aligned_alloc(heap, 48, 1), EINVAL);
    assert_int_equal(stats_of(heap).held_bytes, held);
    assert_int_equal(slab_heap_destroy(heap), 2);
}

TEST_UNDER(blocks_of_any_size_go_back_through_slab_free, IN_EVERY_MODE)
{
    slab_heap_t *heap = make(0, 0);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        void *block = slab_heap_alloc(heap, sizes[i]);
        assert_aligned(block, 16);
        assert_true(slab_owns(block));
        assert_in_range(slab_usable_size(block), sizes[i], sizes[i] + sizes[i] / 8 + 16);
        pattern_write(block, slab_usable_size(block), i);
        assert_int_equal(stats_of(heap).used_blocks, 1);
        assert_int_equal(validate_heap().live_blocks, 1);
        slab_free(block);
    }
    assert_int_equal(slab_heap_destroy(heap), 0);
    validate_nothing_is_left();
}

TEST_UNDER(every_alignment_is_kept, IN_EVERY_MODE)
{
    slab_heap_t *heap = make(0, 0);
    for (size_t align = 1; align <= 64 * MIB; align *= 2) {
        for (size_t i = 0; i < 2 * (COUNT(sizes) - 1); i++) {
            void *block = slab_heap_aligned_alloc(heap, align, sizes[i / 2]);
            assert_non_null(block);
            assert_aligned(block, max_size(align, 16));
            if (i % 2)
                slab_free(block);
        }
        assert_int_equal(slab_heap_reset(heap), COUNT(sizes) - 1);
    }
}

TEST_UNDER(calloc_clears_what_a_free_or_a_reset_left, IN_EVERY_MODE)
{
    slab_heap_t *heap = make(0, 0);
    for (size_t i = 0; i < 4 * (COUNT(sizes) - 1); i++) {
        void *block = slab_heap_calloc(heap, 1, sizes[i / 4]);
        assert_true(memory_is_all(block, sizes[i / 4], 0));
        memset(block, 0xff, sizes[i / 4]);
        if (i % 2)
            slab_free(block);
        else
            slab_heap_reset(heap);
    }
}

TEST_UNDER(realloc_keeps_the_contents_and_the_heap, IN_EVERY_MODE)
{
    slab_heap_t *heap = make(0, 0);
    for (size_t pair = 0; pair < COUNT(sizes) * COUNT(sizes); pair++) {
        size_t from = sizes[pair / COUNT(sizes)];
        size_t to = sizes[pair % COUNT(sizes)];
        void *block = slab_heap_realloc(heap, NULL, from);
        pattern_write(block, from, pair);
        block = pair % 3 ? slab_heap_realloc(heap, block, to) : slab_realloc(block, to);
        assert_true(to ? pattern_holds(block, min_size(from, to), from, pair) : !block);
        assert_at_least(slab_usable_size(block), to);
        assert_int_equal(slab_heap_reset(heap), to != 0);
        assert_int_equal(validate_heap().live_blocks, 0);
    }
}

TEST_UNDER(a_block_that_creeps_up_in_size_seldom_moves, IN_EVERY_MODE)
{
    slab_heap_t *heap = make(0, 0);
    char *block = NULL;
    size_t copied = 0;
    for (size_t size = 500; size < 2 * MIB; size += 500) {
        char *grown = slab_heap_realloc(heap, block, size);
        copied += grown == block ? 0 : size;
        slab_heap_alloc(heap, grown == block ? 1 : size); /* in its way */
        block = grown;
    }
    assert_at_most(copied, 40 * MIB);
    slab_heap_destroy(heap);
}

/* ---- The limit ---- */

TEST(most_of_a_small_limit_can_be_allocated_whatever_the_heap_did_before)
{
    struct dice dice = dice_from_environment();
    slab_heap_t *heap = make(512 * KIB, 0);
    for (size_t round = 0; round < 60; round++) {
        size_t largest = (size_t)128 << dice_roll(&dice, 6);
        assert_in_range(fill(heap, &dice, largest, round % 2), 512 * KIB * 6 / 10, 512 * KIB);
        assert_at_most(stats_of(heap).peak_bytes, 512 * KIB);
        slab_heap_reset(heap);
    }
}

TEST_UNDER(diagnosis_takes_little_from_the_limit, OPTIONS("debug"), OPTIONS("leaks"))
{
    struct dice dice = dice_from_environment();
    slab_heap_t *heap = make(512 * KIB, 0);
    assert_in_range(fill(heap, &dice, 256, false), 512 * KIB * 6 / 10, 512 * KIB);
    slab_heap_destroy(heap);
}

TEST_UNDER(what_small_blocks_have_freed_serves_a_large_one, IN_EVERY_MODE)
{
    static void *blocks[8192];
    for (size_t i = 0; i < COUNT(flag_sets); i++) {
        slab_heap_t *heap = make(256 * KIB, flag_sets[i]);
        size_t count = 0;
        while ((blocks[count] = slab_heap_alloc(heap, 32 + count % 30 * 16)))
            count++;
        assert_refused(slab_heap_alloc(heap, 32 * KIB), ENOMEM);
        while (count)
            slab_free(blocks[--count]);
        void *large = slab_heap_alloc(heap, 248 * KIB);
        assert_non_null(large);
        assert_refused(slab_realloc(large, 257 * KIB), ENOMEM);
        assert_non_null(slab_realloc(large, 100));
        assert_int_equal(slab_heap_destroy(heap), 1);
    }
}

TEST(a_heap_at_its_limit_disturbs_nothing_else)
{
    slab_free(slab_malloc(MIB));
    struct dice dice = dice_from_environment();
    fill(make(64 * KIB, 0), &dice, 1000, true);
    assert_int_equal(machine_call_count(SYS_membarrier), 0);
    slab_stats_t stats;
    slab_stats(&stats);
    assert_int_equal(stats.purge_calls, 0);
}

TEST(the_limit_of_the_process_holds_too)
{
    /* Not from the environment, without which a run by name would fill the machine. */
    assert_int_equal(slab_option_set("limit", "16M"), 0);
    struct dice dice = dice_from_environment();
    slab_heap_t *heap = make(0, 0);
    assert_in_range(fill(heap, &dice, 40 * KIB, false), 8 * MIB, 16 * MIB);
    slab_heap_destroy(heap);
    assert_non_null(slab_malloc(12 * MIB));
}

/* ---- Memory ---- */

TEST(a_thousand_small_heaps_are_small)
{
    test_skip_if_sanitized();
    static slab_heap_t *heaps[1000];
    struct dice dice = dice_from_environment();
    size_t resident = process_resident_bytes();
    size_t mapped_kib = process_status("VmSize");
    for (size_t i = 0; i < COUNT(heaps); i++) {
        heaps[i] = make(0, 0);
        for (size_t total = 0, size; total < 20 * KIB; total += size) {
            size = dice_size(&dice, 512);
            memset(slab_heap_alloc(heaps[i], size), 1, size);
        }
    }
    assert_at_most(process_resident_bytes() - resident, 64 * MIB);
    assert_at_most((process_status("VmSize") - mapped_kib) * KIB, 256 * MIB);
    for (size_t i = 0; i < COUNT(heaps); i++)
        slab_heap_destroy(heaps[i]);
    validate_nothing_is_left();
}

TEST(a_reset_keeps_little_of_a_large_heap_and_time_takes_the_rest)
{
    struct dice dice = dice_from_environment();
    machine_pass_time(0);
    slab_heap_t *heap = make(0, 0);
    slab_heap_t *ended = make(0, 0);
    for (size_t round = 0; round < 3; round++) {
        for (size_t i = 0; i < 20000; i++)
            slab_heap_alloc(i % 4 ? heap : ended, dice_size(&dice, 20 * KIB));
        assert_int_equal(slab_heap_reset(heap) + slab_heap_reset(ended), 20000);
        assert_at_most(stats_of(heap).held_bytes, 4 * MIB);
    }
    assert_at_least(stats_of(heap).held_bytes, 100 * KIB);
    slab_heap_destroy(ended);
    for (int period = 0; period < 3; period++)
        machine_pass_time(decay_catch_up());
    assert_int_equal(validate_heap().slabs, 0);
}

TEST(time_takes_nothing_from_a_heap_that_is_in_use)
{
    machine_pass_time(0);
    slab_heap_t *heap = make(0, 0);
    for (int period = 0; period < 8; period++) {
        for (size_t i = 0; i < 1000; i++)
            slab_heap_alloc(heap, 200);
        slab_heap_reset(heap);
        machine_pass_time(decay_catch_up());
        assert_true(period == 0 || stats_of(heap).held_bytes >= (size_t)1000 * 200);
    }
}

TEST(a_trim_purges_the_pages_between_a_few_survivors)
{
    static char *blocks[20000];
    slab_heap_t *heap = make(0, 0);
    for (size_t i = 0; i < COUNT(blocks); i++)
        blocks[i] = memset(slab_heap_alloc(heap, 1000), 7, 1000);
    for (size_t i = 0; i < COUNT(blocks); i++)
        if (i % 50)
            slab_free(blocks[i]);
    assert_at_least(slab_trim(), 8 * MIB);
    for (size_t i = 0; i < COUNT(blocks); i++)
        assert_true(i % 50 ? slab_heap_alloc(heap, 1000) != NULL
                           : memory_is_all(blocks[i], 1000, 7));
    assert_int_equal(validate_heap().live_blocks, COUNT(blocks));
}

/* ---- Mistakes ---- */

TEST(mistakes_with_blocks_abort)
{
    for (size_t i = 0; i < COUNT(flag_sets); i++) {
        slab_heap_t *heap = make(0, flag_sets[i]);
        slab_heap_t *other = slab_heap_create("other", NULL);
        char *block = slab_heap_alloc(heap, 48);
        char *large = slab_heap_alloc(heap, MIB);
        assert_aborts("double free", slab_free(block); slab_free(block));
        assert_aborts("double free", slab_free(large); slab_free(large));
        assert_aborts("double free", slab_heap_reset(heap); slab_free(block));
        assert_aborts("double free", slab_heap_destroy(heap); slab_free(block));
        assert_aborts("double free", slab_free(block + 48));
        assert_aborts("interior pointer", slab_free(block + 16));
        assert_aborts("interior pointer", slab_heap_realloc(heap, large + 16, 1));
        assert_aborts("realloc of freed", slab_free(block); slab_heap_realloc(heap, block, 40));
        assert_aborts("written after free", slab_free(block); block[0] ^= 1;
                      slab_heap_alloc(heap, 48));
        assert_aborts("on heap \"other\", but it belongs to heap \"test\"",
                      slab_heap_realloc(other, block, 1));
        assert_aborts("belongs to malloc's heap", slab_heap_realloc(heap, slab_malloc(1), 1));
        assert_aborts("belongs to heap", slab_cache_free(slab_cache_create("", 48, NULL), block));
        assert_aborts("has been destroyed", slab_heap_destroy(heap); slab_heap_alloc(heap, 48));
    }
}
