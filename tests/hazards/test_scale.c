/* Many threads and a vast heap cost no more bookkeeping, or system calls, for each unit than a
 * tenth as many. bench/ compares the times. */
#include "core/pages/account.h"
#include "core/thread/thread.h"
#include "os/memory.h"
#include "support/machine.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <slabmalloc.h>

static void assert_scales(void (*add_unit)(size_t number), size_t units)
{
    size_t number = 0;
    machine_pass_time(0);
    while (number < units / 10)
        add_unit(number++);
    size_t metadata = account_read().metadata_bytes;
    size_t mapped = os_mapped_bytes();
    size_t mappings = machine_call_count(SYS_mmap);
    while (number < units)
        add_unit(number++);
    assert_at_most(account_read().metadata_bytes, 15 * metadata);
    assert_at_most(os_mapped_bytes(), 15 * mapped + 64 * MIB);
    assert_at_most(machine_call_count(SYS_mmap), 15 * mappings);
}

static struct worker workers[1000];

static void allocate_a_little(void *unused)
{
    (void)unused;
    for (size_t size = 16; size <= 512; size *= 2)
        slab_free(slab_malloc(size));
}

static void add_thread(size_t number)
{
    worker_start(&workers[number]);
    worker_do(&workers[number], allocate_a_little, NULL);
}

TEST(a_thousand_threads_cost_in_proportion_and_share_segments)
{
    test_skip_if_sanitized();
    assert_scales(add_thread, COUNT(workers));
    assert_at_most(os_mapped_bytes(), 256 * MIB);
    validate_nothing_is_left();
    for (size_t i = 0; i < COUNT(workers); i++)
        worker_stop(&workers[i]);
}

static void widen_bins(void *cache)
{
    slab_cache_free(cache, slab_cache_alloc(cache));
    void *held[BIN_BLOCK_LIMIT];
    for (size_t size = 16; size <= 256; size += 16) {
        for (size_t i = 0; i < COUNT(held); i++)
            held[i] = slab_malloc(size);
        for (size_t i = 0; i < COUNT(held); i++)
            slab_free(held[i]);
    }
}

TEST(threads_that_have_gone_leave_only_their_records)
{
    enum { THREADS = 100 };
    slab_cache_t *cache = slab_cache_create("shared", 64, NULL);
    for (size_t i = 0; i < THREADS; i++) {
        worker_start(&workers[i]);
        worker_do(&workers[i], widen_bins, cache);
    }
    size_t records = THREADS * sizeof(struct thread);
    assert_at_least(account_read().metadata_bytes, records + 4 * MIB);
    for (size_t i = 0; i < THREADS; i++)
        worker_stop(&workers[i]);
    validate_nothing_is_left();
    assert_at_most(account_read().metadata_bytes, records + MIB / 2);
}

TEST(a_destroyed_cache_leaves_none_of_its_state_bytes)
{
    slab_cache_t *cache = slab_cache_create("tiny", 4, &(slab_cache_options_t){.align = 4});
    for (size_t i = 0; i < 4 * MIB; i++)
        assert_non_null(slab_cache_alloc(cache));
    assert_at_least(account_read().metadata_bytes, 4 * MIB);
    slab_cache_destroy(cache);
    validate_nothing_is_left();
    assert_at_most(account_read().metadata_bytes, MIB / 2);
}

static void *blocks[10 * GIB / (2 * MIB)];

static void add_block(size_t number)
{
    blocks[number] = slab_malloc(2 * MIB);
    if (!blocks[number])
        test_skip("this machine will not promise 10 GiB");
}

TEST_UNDER(a_heap_of_ten_gibibytes_costs_in_proportion, OPTIONS("huge_pages=off"))
{
    test_skip_if_sanitized();
    assert_scales(add_block, COUNT(blocks));
    for (size_t i = 0; i < COUNT(blocks); i++)
        slab_free(blocks[i]);
    validate_nothing_is_left();
    assert_at_most(account_read().metadata_bytes, MIB);
}
