#include "support/machine.h"
#include "support/reading.h"

#include <slabmalloc/store.h>

/* Parses standard input as Prometheus does, and looks for series that come twice. */
static void assert_promtool_accepts(int fd)
{
    struct child child;
    assert_int_equal(dup2(fd, STDIN_FILENO), STDIN_FILENO);
    lseek(STDIN_FILENO, 0, SEEK_SET);
    run_shell(&child, "sed 's/ [^ ]*$//' | sort | uniq -d");
    assert_string_equal(child.output, "");
    lseek(STDIN_FILENO, 0, SEEK_SET);
    run_shell(&child, "promtool check metrics");
    assert_string_equal(child.output, "");
    assert_int_equal(child.status, 0);
}

static slab_store_t *store_with_a_hit_and_two_misses(void)
{
    slab_store_t *store = slab_store_create("sessions", NULL);
    assert_int_equal(slab_store_set(store, "k", 1, "value", 5, 0), 0);
    slab_item_release(store, slab_store_get(store, "k", 1));
    assert_null(slab_store_get(store, "x", 1));
    assert_null(slab_store_get(store, "y", 1));
    return store;
}

TEST(promtool_accepts_any_names_even_equal_ones)
{
    static const char *const names[] = {"a \"b\"\nc\\", "twin", "twin", "\xff\t", "\xfe\r", NULL};
    for (size_t i = 0; i < COUNT(names); i++) {
        assert_non_null(slab_heap_alloc(slab_heap_create(names[i], NULL), 64));
        assert_non_null(slab_cache_alloc(slab_cache_create(names[i], 32, NULL)));
        assert_non_null(slab_pool_alloc(slab_pool_create(names[i], NULL), 10));
    }
    slab_store_t *store = store_with_a_hit_and_two_misses();
    int fd = scratch_file();
    assert_int_equal(slab_stats_write(fd, SLAB_FORMAT_PROMETHEUS), 0);
    assert_int_equal(slab_store_stats_write(store, fd, SLAB_FORMAT_PROMETHEUS), 0);
    slab_stats_t stats;
    slab_stats(&stats);
    const char *text = text_in(dup(fd));
    assert_int_equal(number_after(text, "\nslabmalloc_in_use_bytes "), stats.in_use_bytes);
    after(text, "# TYPE slabmalloc_mmap_calls_total counter\n");
    after(text, "\nslabmalloc_heap_in_use_bytes{name=\"a \\\"b\\\"\\nc\\\\\",id=\"0\"} 64\n");
    assert_int_equal(number_after(after(text, "\nslabmalloc_store_misses_total{"), "} "), 2);
    after(text, "\nslabmalloc_store_oldest_age_seconds{name=\"sessions\"");
    assert_null(strstr(text, "name=\"\""));
    assert_promtool_accepts(fd);
}

TEST(one_cache_has_metrics_of_its_own)
{
    slab_cache_t *cache = slab_cache_create("nodes", 32, NULL);
    assert_non_null(slab_cache_alloc(cache));
    int fd = scratch_file();
    assert_int_equal(slab_cache_stats_write(cache, fd, SLAB_FORMAT_PROMETHEUS), 0);
    after(text_in(dup(fd)), "\nslabmalloc_cache_used_objects{name=\"nodes\",id=\"0\"} 1\n");
    assert_promtool_accepts(fd);
}

TEST(a_store_reports_its_hits_and_then_its_pool)
{
    slab_store_t *store = store_with_a_hit_and_two_misses();
    int fd = scratch_file();
    assert_int_equal(slab_store_stats_write(store, fd, SLAB_FORMAT_TEXT), 0);
    const char *text = after(text_in(fd), "store \"sessions\": ");
    after(after(text, " in 1 item; hits 1, misses 2, evicted 0 (0 unread)"), "\npool \"sessions\"");

    assert_fails(slab_store_stats_write(NULL, STDOUT_FILENO, SLAB_FORMAT_TEXT), EINVAL);
    assert_fails(slab_store_stats_write(store, STDOUT_FILENO, (slab_format_t)3), EINVAL);
    assert_fails(slab_store_stats_write(store, -1, SLAB_FORMAT_JSON), EBADF);

    assert_int_equal(dup2(scratch_file(), STDIN_FILENO), STDIN_FILENO);
    assert_int_equal(slab_store_stats_write(store, STDIN_FILENO, SLAB_FORMAT_JSON), 0);
    lseek(STDIN_FILENO, 0, SEEK_SET);
    struct child child;
    run_shell(&child, "python3 -c 'import json, sys; s = json.load(sys.stdin); "
                      "print(s[\"name\"], s[\"hits\"], s[\"misses\"], s[\"pool\"][\"name\"])'");
    assert_string_equal(child.output, "sessions 1 2 sessions\n");
}
