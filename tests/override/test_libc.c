/* libc's family, from the shared library, as the man pages describe it. */
#include "support/child.h"
#include "support/crowd.h"
#include "support/memory.h"
#include "support/test.h"

#include <dlfcn.h>
#include <errno.h>
#include <malloc.h>
#include <slabmalloc.h>
#include <stdlib.h>
#include <string.h>

/* The mistakes below are made on purpose. */
/* NOLINTBEGIN(clang-analyzer-unix.Malloc, clang-analyzer-optin.portability.UnixAPI) */

/* Hides a value from the compiler's warnings. */
static size_t opaque(size_t value)
{
    volatile size_t copy = value;
    return copy;
}

static void *opaque_pointer(void *pointer)
{
    return (void *)opaque((uintptr_t)pointer);
}

static void check_and_free(void *block, size_t align, size_t size)
{
    assert_true(slab_owns(block));
    assert_aligned(opaque_pointer(block), align);
    assert_at_least(malloc_usable_size(block), size);
    memset(block, 0xff, min_size(malloc_usable_size(block), MIB));
    free(block);
}

void cfree(void *block);
void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t align, size_t size);

TEST(the_whole_family_comes_from_the_library)
{
    static const char *const names[] = {"malloc",
                                        "free",
                                        "calloc",
                                        "realloc",
                                        "reallocarray",
                                        "posix_memalign",
                                        "aligned_alloc",
                                        "memalign",
                                        "valloc",
                                        "pvalloc",
                                        "malloc_usable_size",
                                        "malloc_trim",
                                        "mallopt",
                                        "mallinfo",
                                        "mallinfo2",
                                        "malloc_stats",
                                        "malloc_info",
                                        "cfree",
                                        "free_sized",
                                        "free_aligned_sized",
                                        "__libc_malloc",
                                        "__libc_free",
                                        "__libc_calloc",
                                        "__libc_realloc",
                                        "__libc_memalign",
                                        "__libc_valloc",
                                        "__libc_pvalloc",
                                        "__libc_mallopt",
                                        "__libc_mallinfo"};
    for (size_t i = 0; i < COUNT(names); i++) {
        Dl_info info;
        assert_true(dladdr(dlsym(RTLD_DEFAULT, names[i]), &info));
        assert_non_null(strstr(info.dli_fname, "libslabmalloc"));
    }
    check_and_free(strdup("what libc allocates is ours too"), 16, 32);
}

TEST(every_block_is_aligned_to_sixteen_bytes)
{
    for (size_t size = 0; size < 100 * MIB; size += size / 16 + 1) {
        check_and_free(malloc(size), 16, size);
        check_and_free(calloc(1, size), 16, size);
        check_and_free(realloc(NULL, size), 16, size);
    }
}

TEST(empty_blocks_are_distinct)
{
    void *blocks[] = {malloc(0),
                      malloc(0),
                      calloc(0, 5),
                      calloc(5, 0),
                      aligned_alloc(64, 0),
                      valloc(0),
                      pvalloc(0),
                      reallocarray(NULL, 0, 0)};
    for (size_t i = 0; i < COUNT(blocks); i++)
        for (size_t j = 0; j < i; j++)
            assert_ptr_not_equal(blocks[i], blocks[j]);
    for (size_t i = 0; i < COUNT(blocks); i++)
        check_and_free(blocks[i], 16, 0);
}

TEST(realloc_to_nothing_frees_and_is_no_error)
{
    void *block = malloc(100);
    errno = 0;
    assert_null(realloc(opaque_pointer(block), 0));
    assert_int_equal(errno, 0);
    assert_aborts("double free", free(block));
}

TEST(a_size_or_product_that_is_too_large_is_out_of_memory)
{
    size_t half = opaque((size_t)1 << 32);
    char *block = strdup("still here");
    assert_refused(malloc(opaque(SIZE_MAX)), ENOMEM);
    assert_refused(malloc(opaque((size_t)PTRDIFF_MAX + 1)), ENOMEM);
    assert_refused(calloc(half, half), ENOMEM);
    assert_refused(calloc(half + 1, half), ENOMEM);
    assert_refused(reallocarray(opaque_pointer(block), half, half), ENOMEM);
    assert_refused(realloc(opaque_pointer(block), opaque(SIZE_MAX - 8)), ENOMEM);
    assert_refused(valloc(opaque(SIZE_MAX - 8)), ENOMEM);
    assert_refused(pvalloc(opaque(SIZE_MAX - 8)), ENOMEM);
    assert_refused(memalign(64, opaque(SIZE_MAX - 8)), ENOMEM);
    assert_string_equal(block, "still here");
    check_and_free(reallocarray(block, 100, 30), 16, 3000);
}

TEST_UNDER(calls_that_succeed_leave_errno_alone, OPTIONS("purge_delay=0"))
{
    errno = EDOM;
    for (size_t size = 1; size < GIB; size *= 5)
        free(realloc(calloc(1, size), 2 * size));
    free(NULL);
    malloc_trim(0);
    assert_int_equal(errno, EDOM);
}

TEST(posix_memalign_returns_its_error_and_changes_nothing_else)
{
    void *block = &block;
    errno = EDOM;
    assert_int_equal(posix_memalign(&block, 0, 8), EINVAL);
    assert_int_equal(posix_memalign(&block, 4, 8), EINVAL);
    assert_int_equal(posix_memalign(&block, 24, 8), EINVAL);
    assert_int_equal(posix_memalign(&block, 64, opaque(SIZE_MAX)), ENOMEM);
    assert_ptr_equal(block, &block);
    assert_int_equal(errno, EDOM);
    for (size_t align = sizeof(void *); align <= 4 * MIB; align *= 2) {
        assert_int_equal(posix_memalign(&block, align, 100), 0);
        check_and_free(block, align, 100);
    }
}

TEST(the_other_aligned_calls_keep_their_own_rules)
{
    size_t page = (size_t)getpagesize();
    assert_refused(aligned_alloc(opaque(48), 96), EINVAL);
    assert_refused(memalign(opaque(SIZE_MAX), 1), EINVAL);
    check_and_free(aligned_alloc(256, 100), 256, 100);
    check_and_free(memalign(opaque(0), 10), 16, 10);
    check_and_free(memalign(opaque(200), 10), 256, 10);
    check_and_free(valloc(10), page, 10);
    check_and_free(pvalloc(page + 1), page, 2 * page);
}

TEST(the_sized_frees_free)
{
    void *block = malloc(100);
    void *aligned = aligned_alloc(256, 512);
    free_sized(block, 100);
    free_aligned_sized(aligned, 256, 512);
    free_sized(NULL, 0);
    free_aligned_sized(NULL, 16, 0);
    assert_aborts("double free", free(block));
    assert_aborts("double free", free(aligned));
}

TEST(the_cfree_of_old_programs_frees)
{
    void *block = malloc(100);
    cfree(block);
    cfree(NULL);
    assert_aborts("double free", free(block));
}

TEST(libcs_names_and_ours_share_one_heap)
{
    slab_cache_t *cache = slab_cache_create("objects", 24, NULL);
    slab_free(malloc(10));
    check_and_free(slab_malloc(10), 16, 10);
    check_and_free(slab_cache_alloc(cache), 16, 24);
    assert_int_equal(slab_cache_destroy(cache), 0);
}

TEST(each_mistake_is_caught_through_libcs_names)
{
    char *freed = malloc(64);
    char *live = malloc(64);
    free(opaque_pointer(freed));
    assert_aborts("double free", free(freed));
    assert_aborts("realloc of freed", free(realloc(freed, 100)));
    assert_aborts("interior", free(opaque_pointer(live + 16)));
    assert_aborts("foreign", free(opaque_pointer(&live)));
    free(live);
}

/* NOLINTEND(clang-analyzer-unix.Malloc, clang-analyzer-optin.portability.UnixAPI) */

TEST(malloc_trim_shrinks_the_process_and_says_whether_it_did)
{
    struct crowd crowd = crowd_plan(200, 32 * MIB);
    size_t before = process_resident_bytes();
    crowd_fill(&crowd);
    crowd_free(&crowd);
    assert_int_equal(malloc_trim(0), 1);
    assert_int_equal(malloc_trim(0), 0);
    assert_at_most(process_resident_bytes(), before + MIB);
}

static slab_stats_t stats_after_a_burst(void)
{
    slab_stats_t stats;
    struct crowd crowd = crowd_make(MIB, 48 * MIB);
    crowd_free(&crowd);
    assert_int_equal(slab_stats(&stats), 0);
    malloc_trim(0);
    return stats;
}

TEST_UNDER(mallopt_sets_how_much_empty_memory_is_kept, OPTIONS("purge_delay=1h"))
{
    assert_int_equal(mallopt(M_TRIM_THRESHOLD, 128 * KIB), 1);
    assert_at_most(stats_after_a_burst().resident_bytes, 4 * MIB);
    assert_int_equal(mallopt(M_TRIM_THRESHOLD, -1), 1);
    assert_at_least(stats_after_a_burst().resident_bytes, 48 * MIB);
}

TEST_UNDER(what_mallopt_keeps_outlasts_the_purge_delay, OPTIONS("purge_delay=10ms"))
{
    assert_int_equal(mallopt(M_MMAP_MAX, 0), 1);
    assert_int_equal(mallopt(M_TRIM_THRESHOLD, -1), 1);
    free(memset(malloc(64 * MIB), 1, 64 * MIB));
    for (int i = 0; i < 10; i++, usleep(10000))
        free(malloc(MIB));
    assert_at_least(process_resident_bytes(), 64 * MIB);
}

static size_t large_bytes_with_a_block_of(size_t size)
{
    slab_stats_t stats;
    malloc_trim(0);
    void *block = malloc(size);
    assert_int_equal(slab_stats(&stats), 0);
    free(block);
    return stats.large_bytes;
}

TEST(mallopt_sets_which_blocks_are_large_and_ignores_what_has_no_counterpart)
{
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, 256 * KIB), 1);
    assert_int_equal(large_bytes_with_a_block_of(100 * KIB), 0);
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, -5), 0);
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, GIB), 0);
    assert_int_equal(mallopt(M_ARENA_MAX, 1), 1);
    assert_int_equal(large_bytes_with_a_block_of(100 * KIB), 0);
    assert_int_equal(mallopt(M_MMAP_THRESHOLD, 64 * KIB), 1);
    assert_at_least(large_bytes_with_a_block_of(100 * KIB), 100 * KIB);
}
