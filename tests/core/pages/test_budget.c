/* One budget for free memory of every kind. */
#include "core/pages/account.h"
#include "core/pages/arenas.h"
#include "core/pages/budget.h"
#include "core/pages/freed.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <errno.h>
#include <slabmalloc.h>
#include <sys/mman.h>

static void swing(size_t size, size_t bytes)
{
    struct crowd crowd = crowd_plan(size, bytes);
    machine_pass_time(0);
    for (int round = 0; round < 3; round++) {
        crowd_fill(&crowd);
        crowd_free(&crowd);
    }
    assert_at_least(validate_heap().held_bytes, bytes);
}

TEST(small_blocks_use_the_pages_of_a_freed_mapping)
{
    swing(80 * MIB, 80 * MIB);
    crowd_make(1000, 70 * MIB);
    assert_at_most(account_read().peak_bytes, 90 * MIB);
}

/* Whatever is mapped in the gap later is a stranger, and mremap would refuse the two as one. */
TEST_UNDER(no_block_grows_into_what_a_purge_has_left_of_a_freed_mapping, OPTIONS("retain=100M"))
{
    char *block = slab_malloc(40 * MIB);
    char *start = align_down(block, os_page_size());
    slab_free(block);
    assert_ptr_equal(freed_take(2 * MIB, USE_BLOCK).start, start);
    assert_int_equal(range_size(freed_take_at(start + 2 * MIB, 2 * MIB)), 2 * MIB);
    assert_int_equal(freed_give_back((struct chore){.bytes = 2 * MIB}), 2 * MIB);
    assert_int_equal(range_size(freed_take_at(start + 6 * MIB, 2 * MIB)), 0);
    assert_at_least(freed_bytes(), 34 * MIB);
}

TEST(a_mapping_displaces_free_runs)
{
    swing(1000, 80 * MIB);
    crowd_make(80 * MIB, 80 * MIB);
    assert_at_most(validate_heap().held_bytes, 115 * MIB);
}

static size_t offered_bytes, offers;

static long kernel_that_counts_offers(long number, const long arguments[6])
{
    if (number == SYS_madvise && arguments[2] == MADV_FREE) {
        offered_bytes += (size_t)arguments[1];
        offers++;
    }
    return machine_call(number, arguments);
}

TEST(the_kernel_may_take_what_is_kept_beyond_retain)
{
    static const size_t sizes[] = {1000, MIB, 60 * MIB};
    machine_set_kernel(kernel_that_counts_offers);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        swing(sizes[i], 60 * MIB);
        struct crowd crowd = crowd_make(sizes[i], 60 * MIB);
        offered_bytes = 0;
        crowd_free(&crowd);
        assert_at_least(offered_bytes + 20 * MIB, validate_heap().held_bytes);
        assert_true(memory_is_all(slab_calloc(1, MIB), MIB, 0));
        slab_trim();
    }
}

static void free_every_fifth(struct crowd *crowd)
{
    for (size_t i = 0; i < crowd->count; i += 5)
        slab_free(crowd->blocks[i]);
}

static void replace_every_fifth(struct crowd *crowd)
{
    for (size_t i = 0; i < crowd->count; i += 5)
        crowd->blocks[i] = slab_malloc(crowd->size);
    free_every_fifth(crowd);
}

TEST_UNDER(so_it_may_the_holes_in_a_large_heap_until_they_are_needed_again, OPTIONS("retain=2M"))
{
    machine_pass_time(0);
    machine_set_kernel(kernel_that_counts_offers);
    struct crowd crowd = crowd_make(600 * KIB, 80 * MIB);
    free_every_fifth(&crowd);
    assert_at_least(offered_bytes, 12 * MIB);

    replace_every_fifth(&crowd);
    offered_bytes = 0;
    replace_every_fifth(&crowd);
    assert_at_most(offered_bytes, 2 * MIB);
}

TEST(no_single_free_makes_many_offers)
{
    machine_pass_time(0);
    machine_set_kernel(kernel_that_counts_offers);
    struct crowd crowd = crowd_make(200 * KIB, 150 * MIB);
    for (size_t i = 0; i < crowd.count; i += 5) {
        offers = 0;
        slab_free(crowd.blocks[i]);
        assert_at_most(offers, 12);
    }
    assert_at_least(offered_bytes, 4 * MIB);
}

TEST(what_a_program_asks_to_keep_outlasts_time)
{
    budget_keep(GIB);
    struct crowd crowd = crowd_make(50 * MIB, 50 * MIB);
    crowd_free(&crowd);
    for (int tick = 0; tick < 100; tick++) {
        machine_pass_time(100);
        slab_free(slab_malloc(600 * KIB));
    }
    assert_at_least(validate_heap().held_bytes, 50 * MIB);
}

static struct worker other;
static _Atomic size_t slow_calls;

static void allocate_every_kind(void *unused)
{
    (void)unused;
    static const size_t sizes[] = {100, 100 * KIB, 3 * MIB, 40 * MIB};
    for (size_t i = 0; i < COUNT(sizes); i++)
        slab_free(slab_realloc(slab_malloc(sizes[i]), 2 * sizes[i]));
}

/* Stands still in each slow call of the main thread's, until the other thread has allocated. */
static long stalling_kernel(long number, const long arguments[6])
{
    bool is_slow = number == SYS_munmap || (number == SYS_madvise && arguments[2] == MADV_DONTNEED);
    if (is_slow && arguments[1] >= (long)MIB && !pthread_equal(pthread_self(), other.thread) &&
        slow_calls++ < 12)
        worker_do(&other, allocate_every_kind, NULL);
    return machine_call(number, arguments);
}

TEST(no_allocation_waits_while_another_thread_gives_memory_back)
{
    static const size_t sizes[] = {100 * MIB, MIB, 100};
    worker_start(&other);
    for (size_t i = 0; i < COUNT(sizes); i++) {
        struct crowd crowd = crowd_plan(sizes[i], 100 * MIB);
        worker_do(&other, crowd_fill, &crowd);
        slow_calls = 0;
        machine_set_kernel(stalling_kernel);
        crowd_free(&crowd);
        slab_trim();
        machine_set_kernel(NULL);
        assert_at_least(slow_calls, 1);
    }
    worker_stop(&other);
    validate_nothing_is_left();
}

static long kernel_with_a_gigabyte(long number, const long arguments[6])
{
    return number == SYS_mmap && arguments[1] > (long)GIB ? -ENOMEM
                                                          : machine_call(number, arguments);
}

TEST_UNDER(a_request_that_tidying_cannot_satisfy_tidies_nothing, "", OPTIONS("limit=100M"))
{
    machine_set_kernel(kernel_with_a_gigabyte);
    slab_free(slab_malloc(100));
    slab_free(slab_malloc(MIB));
    struct census before = validate_heap();
    assert_refused(slab_malloc(4 * GIB), ENOMEM);
    assert_int_equal(validate_heap().cached_blocks, before.cached_blocks);
    assert_int_equal(validate_heap().held_bytes, before.held_bytes);
    assert_at_most(account_read().peak_bytes, 8 * MIB);
}

static size_t dumped_bytes;

static long kernel_that_counts_dumped_bytes(long number, const long arguments[6])
{
    bool is_advice = number == SYS_madvise;
    if ((number == SYS_mmap && !(arguments[3] & MAP_FIXED)) ||
        (is_advice && arguments[2] == MADV_DODUMP))
        dumped_bytes += (size_t)arguments[1];
    if (number == SYS_munmap || (is_advice && arguments[2] == MADV_DONTDUMP))
        dumped_bytes -= (size_t)arguments[1];
    return machine_call(number, arguments);
}

TEST(a_core_file_has_the_blocks_and_little_unused_address_space)
{
    slab_free(slab_malloc(1));
    size_t mapped = os_mapped_bytes();
    machine_set_kernel(kernel_that_counts_dumped_bytes);
    crowd_make(1000, 60 * MIB);
    assert_at_least(os_mapped_bytes() - mapped, 80 * MIB);
    assert_in_range(dumped_bytes, 56 * MIB, 72 * MIB);
}
