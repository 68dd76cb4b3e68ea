#include "support/reading.h"

#define PROFILE "heap_profile=/dev/null"

enum { KEPT_LIMIT = 400000 };

static void *kept[KEPT_LIMIT];
static size_t kept_count;

CALL_SITE void keep_small(void)
{
    kept[kept_count++] = slab_malloc(100);
}

CALL_SITE void keep_mixed(size_t size)
{
    kept[kept_count++] = slab_calloc(1, size);
}

CALL_SITE void keep_grown(size_t size)
{
    kept[kept_count - 1] = slab_realloc(kept[kept_count - 1], size);
}

CALL_SITE void keep_object(slab_cache_t *cache)
{
    kept[kept_count++] = slab_cache_alloc(cache);
}

CALL_SITE void keep_nothing(void)
{
    slab_free(slab_malloc(3000));
    NO_TAIL_CALL();
}

/* Sums pprof's cumulative column for a function, in KiB. */
static size_t kib_in(const char *listing, const char *function)
{
    char pattern[64];
    snprintf(pattern, sizeof pattern, "\n%s ", function);
    return strstr(listing, pattern) ? number_after(listing, pattern) / KIB : 0;
}

static void run_pprof(struct child *child, const char *measure)
{
    char command[400];
    snprintf(command, sizeof command,
             "command -v google-pprof || exit 127; google-pprof --text --show_bytes %s "
             "\"$(readlink /proc/%d/exe)\" heap | awk '{ print $6, $4 }'",
             measure, (int)getpid());
    run_shell(child, command);
}

#define assert_near(value, truth) assert_in_range(value, (truth)*9 / 10, (truth)*11 / 10)

/* The calls take turns at a fixed period, which would fool a sampler with a fixed one. Each site
 * spans hundreds of windows, so a tenth is over five standard deviations. */
TEST_UNDER(pprof_puts_each_large_site_within_a_tenth, OPTIONS(PROFILE ",profile_interval=4K"))
{
    enum { ROUNDS = 100000 };
    test_skip_if_sanitized();
    slab_cache_t *cache = slab_cache_create("c", 200, NULL);
    for (size_t i = 0; i < ROUNDS; i++) {
        keep_small();
        keep_mixed(i % 1000 ? 50 : 100050);
        keep_object(cache);
        kept[kept_count++] = slab_malloc(40);
        keep_grown(300);
        keep_nothing();
    }
    struct child child;
    enter_scratch_directory();
    assert_int_equal(slab_profile_write("heap"), 0);
    run_pprof(&child, "--inuse_space");
    assert_near(kib_in(child.output, "keep_small"), ROUNDS * 100 / KIB);
    assert_near(kib_in(child.output, "keep_mixed"), ROUNDS * 150 / KIB);
    assert_near(kib_in(child.output, "keep_object"), ROUNDS * 200 / KIB);
    assert_near(kib_in(child.output, "keep_grown"), ROUNDS * 300 / KIB);
    assert_int_equal(kib_in(child.output, "keep_nothing"), 0);
    run_pprof(&child, "--alloc_space");
    assert_near(kib_in(child.output, "keep_nothing"), ROUNDS * 3000 / KIB);
    remove_working_directory();
}

static const char *profile_now(void)
{
    char path[32];
    int fd = scratch_file();
    snprintf(path, sizeof path, "/proc/self/fd/%d", fd);
    assert_int_equal(slab_profile_write(path), 0);
    return text_in(fd);
}

TEST_UNDER(large_blocks_count_exactly, OPTIONS(PROFILE), OPTIONS(PROFILE ",debug"))
{
    keep_mixed(1000000);
    keep_mixed(2000000);
    keep_grown(3000000);
    after(profile_now(), "heap profile: 2: 4000000 [3: 6000000] @ heapprofile\n");
}

TEST_UNDER(destroying_a_cache_or_a_pool_takes_its_samples_out,
           OPTIONS(PROFILE ",profile_interval=1"))
{
    slab_cache_t *cache = slab_cache_create("c", 200, NULL);
    slab_pool_t *pool = slab_pool_create("p", NULL);
    keep_object(cache);
    assert_non_null(slab_pool_alloc(pool, 50));
    slab_free(slab_pool_alloc(pool, 50));
    after(profile_now(), "heap profile: 2: 250 [");
    slab_cache_destroy(cache);
    slab_pool_destroy(pool);
    after(profile_now(), "heap profile: 0: 0 [3: 300]");
}

TEST(switching_the_profile_off_gives_the_signal_back)
{
    assert_int_equal(slab_option_set("profile_signal", "USR1"), 0);
    assert_int_equal(slab_option_set("heap_profile", "/dev/null/heap"), 0);
    assert_survives(raise(SIGUSR1));
    assert_int_equal(slab_option_set("heap_profile", ""), 0);
    assert_in_child(SIGUSR1, "", raise(SIGUSR1));
}

TEST(a_profile_that_cannot_be_written_says_why)
{
    assert_fails(slab_profile_write("/dev/null"), ENOTSUP);
    assert_int_equal(slab_option_set("heap_profile", "/dev/null"), 0);
    assert_int_equal(slab_profile_write(NULL), 0);
    assert_fails(slab_profile_write("/dev/null/heap"), ENOTDIR);
    assert_fails(slab_profile_write("/dev/full"), ENOSPC);
}
