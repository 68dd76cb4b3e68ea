/* Private heaps in the statistics, debug mode, the leak report and the profile. */
#include "support/memory.h"
#include "support/reading.h"

static void *volatile kept;

CALL_SITE char *allocate_here(slab_heap_t *heap, size_t size)
{
    char *block = slab_heap_alloc(heap, size);
    NO_TAIL_CALL();
    return block;
}

CALL_SITE void reset_here(slab_heap_t *heap)
{
    slab_heap_reset(heap);
    NO_TAIL_CALL();
}

static size_t bytes_in_use(void)
{
    slab_stats_t stats;
    slab_stats(&stats);
    return stats.in_use_bytes;
}

static int count_block(void *block, size_t size, void *bytes)
{
    assert_int_equal(slab_usable_size(block), size);
    *(size_t *)bytes += size;
    return 0;
}

TEST(a_heap_is_counted_walked_and_reported)
{
    slab_heap_t *heap =
        slab_heap_create("a \"tenant\"", &(slab_heap_options_t){.limit_bytes = MIB});
    for (size_t i = 0; i < 100; i++)
        slab_heap_alloc(heap, 64);
    slab_free(slab_heap_alloc(heap, 64));
    size_t large = slab_usable_size(slab_heap_alloc(heap, 100 * KIB));

    slab_heap_stats_t stats;
    assert_int_equal(slab_heap_stats(heap, &stats), 0);
    assert_int_equal(stats.used_blocks, 101);
    assert_in_range(stats.large_bytes, large, large + 4 * KIB);
    assert_int_equal(stats.in_use_bytes, 6400 + stats.large_bytes);
    assert_in_range(stats.held_bytes, stats.in_use_bytes, stats.peak_bytes);
    assert_int_equal(bytes_in_use(), stats.in_use_bytes);
    size_t walked = 0;
    slab_walk(count_block, &walked);
    assert_int_equal(walked, 6400 + large);

    int fd = scratch_file();
    assert_int_equal(slab_stats_write(fd, SLAB_FORMAT_JSON), 0);
    assert_int_equal(slab_heap_stats_write(heap, fd, SLAB_FORMAT_TEXT), 0);
    const char *text = after(text_in(fd), "\"heaps\":[{\"name\":\"a \\\"tenant\\\"\"");
    assert_int_equal(number_after(text, "\"limit_bytes\":"), MIB);
    after(after(text, "heap \"a \\\"tenant\\\"\": "), "in 101 blocks");

    slab_heap_destroy(heap);
    assert_int_equal(bytes_in_use(), 0);
    fd = scratch_file();
    slab_stats_write(fd, SLAB_FORMAT_JSON);
    after(text_in(fd), "\"heaps\":[]");
    assert_fails(slab_heap_stats(NULL, &stats), EINVAL);
}

TEST_UNDER(debug_mode_watches_a_heaps_blocks_through_a_reset, OPTIONS("debug"))
{
    slab_heap_t *heap = slab_heap_create("request", NULL);
    char *block = allocate_here(heap, 21);
    char *large = allocate_here(heap, 100001);
    assert_aborts("overflow at offset 21 of the 21-byte block", block[21] = 0; slab_free(block));
    assert_aborts("in heap \"request\"", block[21] = 0; slab_heap_reset(heap));
    assert_aborts("allocate_here", large[100001] = 0; slab_heap_destroy(heap));
    assert_aborts("at exit", large[-1] = 0; exit(0));
    assert_aborts("belongs to heap \"request\"",
                  slab_heap_realloc(slab_heap_create(NULL, NULL), block, 1));

    reset_here(heap);
    assert_true(memory_is_all(block, 21, 0xdf));
    assert_aborts("reset_here", slab_free(block));
    assert_aborts("write after free at offset 3", block[3] = 0; slab_heap_alloc(heap, 21));
    assert_aborts("write after free at offset 3", block[3] = 0; slab_heap_destroy(heap));
    assert_aborts("write after free at offset 3", block[3] = 0; slab_trim());
}

CALL_SITE void lose_blocks(slab_heap_t *heap)
{
    for (size_t i = 0; i < 10; i++)
        allocate_here(heap, i % 2 ? 100 : 100 * KIB);
}

TEST_UNDER(lost_blocks_are_leaks_until_their_heap_is_reset, OPTIONS("leaks"))
{
    test_skip_if_sanitized();
    slab_heap_t *heap = slab_heap_create(NULL, NULL);
    kept = allocate_here(heap, 50);
    *(void **)kept = slab_malloc(70);
    lose_blocks(heap);
    int fd = scratch_file();
    assert_in_range(slab_leaks_write(fd), 8, 10); /* the stack may still hold the last */
    after(after(text_in(fd), "#0 allocate_here"), "lose_blocks");

    slab_free(*(void **)kept);
    slab_heap_reset(heap);
    assert_int_equal(slab_leaks_write(scratch_file()), 0);
}

/* The profile starts with the samples that are live. */
static size_t live_samples(void)
{
    assert_int_equal(slab_profile_write("now.heap"), 0);
    return number_after(text_at("now.heap"), "heap profile:");
}

TEST(the_profile_counts_a_heaps_blocks_until_they_go)
{
    enter_scratch_directory();
    assert_int_equal(slab_option_set("heap_profile", "/dev/null"), 0);
    slab_heap_t *heap = slab_heap_create(NULL, NULL);
    for (size_t round = 0; round < 2; round++) {
        for (size_t i = 0; i < 4000; i++)
            assert_non_null(slab_realloc(allocate_here(heap, 2000), i % 2 ? 3000 : 20 * KIB));
        assert_at_least(live_samples(), 1);
        assert_int_equal(round ? slab_heap_destroy(heap) : slab_heap_reset(heap), 4000);
        assert_int_equal(live_samples(), 0);
    }
    remove_working_directory();
}

TEST(fail_after_fails_a_heaps_allocations_too)
{
    assert_int_equal(slab_option_set("fail_after", "3"), 0);
    slab_heap_t *heap = slab_heap_create(NULL, NULL);
    void *block = slab_heap_alloc(heap, 10);
    assert_non_null(block);
    assert_refused(slab_heap_realloc(heap, block, 1000), ENOMEM);
    assert_int_equal(slab_heap_destroy(heap), 1);
}
