/* Private heaps among threads. */
#include "objects/heap/heap.h"
#include "support/child.h"
#include "support/dice.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <errno.h>
#include <sys/syscall.h>

static slab_heap_t *heap;

static void allocate(void *count)
{
    for (size_t i = 0; i < (size_t)count; i++)
        assert_non_null(slab_heap_alloc(heap, 16 + i % 8 * 16));
}

static void churn(void *count)
{
    for (size_t i = 0; i < (size_t)count; i++)
        slab_free(slab_heap_alloc(heap, 16 + i % 64 * 16));
}

static void expect_reset(void *count)
{
    assert_int_equal(slab_heap_reset(heap), (size_t)count);
}

static void expect_destroy(void *count)
{
    assert_int_equal(slab_heap_destroy(heap), (size_t)count);
}

static bool caller_has_lease(void)
{
    return PEEK(heap->lease.holder) == this_thread;
}

TEST(any_thread_may_reset_and_destroy_and_interrupts_no_other)
{
    struct worker worker;
    worker_start(&worker);
    for (size_t round = 0; round < 6; round++) {
        heap = slab_heap_create(NULL, &(slab_heap_options_t){.flags = round % 2});
        allocate((void *)500);
        worker_do(&worker, expect_reset, (void *)500);
        worker_do(&worker, allocate, (void *)3000);
        expect_reset((void *)3000);
        allocate((void *)20);
        on_another_thread(expect_destroy, (void *)20);
    }
    assert_int_equal(machine_call_count(SYS_membarrier), 0);
    worker_stop(&worker);
    validate_nothing_is_left();
}

TEST(the_lease_follows_the_thread_that_uses_the_heap)
{
    heap = slab_heap_create(NULL, NULL);
    allocate((void *)1);
    on_another_thread(allocate, (void *)10);
    assert_true(caller_has_lease());
    on_another_thread(allocate, (void *)1000);
    assert_false(caller_has_lease());
    allocate((void *)1000);
    assert_true(caller_has_lease());
    expect_reset((void *)2011);
}

TEST(what_a_sleeping_holder_has_cached_is_fetched_before_the_limit_refuses)
{
    struct worker sleeper;
    worker_start(&sleeper);
    heap = slab_heap_create(NULL, &(slab_heap_options_t){.limit_bytes = 128 * KIB});
    worker_do(&sleeper, churn, (void *)2000);
    assert_non_null(slab_heap_alloc(heap, 124 * KIB));
    worker_stop(&sleeper);
}

TEST(without_membarrier_the_lease_still_changes_hands)
{
    machine_refuse(SYS_membarrier, ENOSYS);
    heap = slab_heap_create(NULL, NULL);
    allocate((void *)100);
    on_another_thread(allocate, (void *)2000);
    on_another_thread(churn, (void *)2000);
    assert_false(caller_has_lease());
    allocate((void *)100);
    expect_destroy((void *)2200);
    validate_nothing_is_left();
}

static void use_many_heaps(void *unused)
{
    (void)unused;
    for (size_t i = 0; i < 50; i++) {
        heap = slab_heap_create(NULL, NULL);
        churn((void *)10);
    }
}

TEST(one_barrier_serves_a_trim_of_many_heaps)
{
    struct worker sleeper;
    worker_start(&sleeper);
    worker_do(&sleeper, use_many_heaps, NULL);
    size_t before = machine_call_count(SYS_membarrier);
    slab_trim();
    assert_at_most(machine_call_count(SYS_membarrier), before + 1);
    assert_int_equal(validate_heap().slabs, 0);
    worker_stop(&sleeper);
}

/* ---- All at once ---- */

enum { SLOTS = 512, USERS = 3, STEPS = 20000 };

/* Each block starts with its size, and goes on with a pattern. */
static _Atomic(size_t *) slots[SLOTS];
static _Atomic int users_left;

static void take_random_steps(void *dice)
{
    for (size_t step = 0; step < STEPS; step++) {
        _Atomic(size_t *) *slot = &slots[dice_roll(dice, SLOTS)];
        size_t *block = atomic_exchange(slot, NULL);
        size_t had = block ? *block : 0;
        size_t size = dice_size(dice, dice_one_in(dice, 50) ? 60 * KIB : 600);
        if (block && dice_one_in(dice, 2)) {
            assert_true(pattern_holds(block + 1, had, had, had));
            slab_free(block);
            continue;
        }
        size_t *resized = slab_heap_realloc(heap, block, sizeof *block + size);
        if (resized) {
            assert_true(pattern_holds(resized + 1, min_size(had, size), had, had));
            pattern_write(resized + 1, size, *resized = size);
        }
        slab_free(atomic_exchange(slot, resized ? resized : block));
    }
    users_left--;
}

static void meddle(void)
{
    slab_heap_stats_t stats;
    slab_heap_stats(heap, &stats);
    assert_true(!stats.limit_bytes || stats.held_bytes <= stats.limit_bytes ||
                heap->zone.is_tracked);
    slab_trim();
    slab_heap_destroy(slab_heap_create("passing", NULL));
    usleep(200);
}

TEST_UNDER(threads_share_a_heap_while_it_is_trimmed, OPTIONS("purge_delay=20"), OPTIONS("leaks"))
{
    struct dice dice = dice_from_environment();
    heap = slab_heap_create(NULL, &(slab_heap_options_t){.limit_bytes = 160 * KIB});
    for (int users = 1; users <= USERS; users++) {
        struct worker workers[USERS];
        struct dice their_dice[USERS];
        users_left = users;
        for (int i = 0; i < users; i++) {
            their_dice[i] = dice_split(&dice);
            worker_start(&workers[i]);
            worker_begin(&workers[i], take_random_steps, &their_dice[i]);
        }
        while (users_left)
            meddle();
        for (int i = 0; i < users; i++)
            worker_stop(&workers[i]);

        size_t live = 0;
        for (size_t i = 0; i < SLOTS; i++)
            live += atomic_exchange(&slots[i], NULL) != NULL;
        assert_int_equal(validate_heap().live_blocks, live);
        expect_reset((void *)live);
    }
    expect_destroy(NULL);
    validate_nothing_is_left();
}

static _Atomic bool should_stop;

static void serve_requests(void *unused)
{
    (void)unused;
    while (!should_stop) {
        allocate((void *)30);
        churn((void *)5);
        expect_reset((void *)30);
    }
}

TEST(resets_count_right_while_another_thread_trims)
{
    struct worker server;
    heap = slab_heap_create(NULL, NULL);
    worker_start(&server);
    worker_begin(&server, serve_requests, NULL);
    for (int i = 0; i < 300; i++)
        meddle();
    should_stop = true;
    worker_stop(&server);
    validate_nothing_is_left();
}

static void stay_on_the_fast_path(void *unused)
{
    (void)unused;
    lease_enter(&heap->lease, this_thread);
}

TEST(a_child_does_not_wait_for_a_holder_that_the_fork_left_behind)
{
    test_skip_if_sanitized();
    struct worker holder;
    worker_start(&holder);
    heap = slab_heap_create(NULL, NULL);
    worker_do(&holder, allocate, (void *)1000);
    worker_do(&holder, stay_on_the_fast_path, NULL);
    assert_survives(slab_trim(); allocate((void *)1000); expect_destroy((void *)2000));
    worker_stop(&holder);
}

static sem_t has_napped;
static _Thread_local bool skips_naps;
static _Atomic size_t naps;

static long skip_naps(long number, const long arguments[6])
{
    if (!skips_naps || number != SYS_futex || !arguments[3])
        return machine_call(number, arguments);
    if (!naps++)
        sem_post(&has_napped);
    return -ETIMEDOUT;
}

static void trim_without_naps(void *unused)
{
    (void)unused;
    skips_naps = true;
    slab_trim();
}

static void end_the_lease_in_vain(void *unused)
{
    (void)unused;
    lock_acquire(&heap->zone.lock);
    assert_false(lease_end(&heap->lease));
    lock_release(&heap->zone.lock);
}

static void report_from_the_fast_path(void)
{
    struct worker trimmer;
    worker_start(&trimmer);
    sem_init(&has_napped, 0, 0);
    machine_set_kernel(skip_naps);
    slab_option_set("profile_signal", "USR1");
    heap = slab_heap_create("named", NULL);
    allocate((void *)100);

    assert_true(lease_enter(&heap->lease, this_thread));
    worker_begin(&trimmer, trim_without_naps, NULL);
    sem_wait(&has_napped);
    raise(SIGUSR1);
    worker_wait(&trimmer);
    size_t naps_of_the_trim = naps;
    worker_do(&trimmer, end_the_lease_in_vain, NULL);
    assert_int_equal(naps, naps_of_the_trim); /* or a stream of callers could starve the report */
    lease_leave(this_thread);

    allocate((void *)100);
    expect_destroy((void *)200);
    worker_stop(&trimmer);
}

TEST(a_report_that_interrupts_the_holder_does_not_deadlock_with_a_trim)
{
    test_skip_if_sanitized();
    assert_in_child(0, "named", report_from_the_fast_path());
}

struct newcomer {
    slab_heap_t *heap;
    size_t calls;
};

static void call_then_use_the_holders_class(void *context)
{
    const struct newcomer *newcomer = context;
    for (size_t i = 0; i < newcomer->calls; i++)
        assert_non_null(slab_heap_alloc(newcomer->heap, 16));
    assert_non_null(slab_heap_alloc(newcomer->heap, 64));
}

TEST(a_takeover_loses_no_block_whichever_call_earns_it)
{
    for (size_t calls = 230; calls < 270; calls++) {
        struct newcomer newcomer = {slab_heap_create("h", NULL), calls};
        assert_non_null(slab_heap_alloc(newcomer.heap, 64));
        on_another_thread(call_then_use_the_holders_class, &newcomer);
        assert_int_equal(slab_heap_destroy(newcomer.heap), calls + 2);
    }
}
