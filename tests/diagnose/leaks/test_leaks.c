#include "diagnose/blocks/header.h"
#include "diagnose/leaks/searching.h"
#include "support/dice.h"
#include "support/machine.h"
#include "support/threads.h"

static void *volatile root;
static _Thread_local void *volatile thread_root;

CALL_SITE void lose_small_blocks(void)
{
    for (volatile int i = 0; i < 100; i++)
        assert_non_null(slab_malloc(10));
}

CALL_SITE void lose_a_large_block(void)
{
    assert_non_null(slab_calloc(50, MIB));
}

CALL_SITE void **make_ring(void)
{
    void **volatile first = NULL; /* or the compiler would peel off a second call site */
    void **last = NULL;
    for (volatile int i = 0; i < 5; i++) {
        void **link = slab_malloc(64);
        *link = last;
        last = link;
        first = first ? first : link;
    }
    return *first = last;
}

CALL_SITE void keep_a_ring_and_lose_one(void)
{
    root = (char *)make_ring() + 20;
    assert_non_null(make_ring());
}

LEAK_TEST(the_report_is_exact_and_has_the_largest_first)
{
    keep_a_ring_and_lose_one();
    lose_small_blocks();
    lose_a_large_block();
    const char *text = report_of(106);
    text = after(text, "52430120 bytes in 106 blocks leaked");
    text = after(text, "320 bytes in 5 blocks still referenced\n");
    text = after(after(text, "52428800 bytes in 1 block leaked"), "lose_a_large_block (");
    text = after(after(text, "1000 bytes in 100 blocks leaked"), "lose_small_blocks (");
    text = after(after(text, "320 bytes in 5 blocks leaked (64 bytes in 1 block directly)"),
                 "make_ring (");
    assert_null(strstr(text, "allocated by"));
}

/* The stack goes away afterwards, and with it every stale copy of an address. */
static void on_a_throwaway_stack(void *(*body)(void *))
{
    test_skip_if_sanitized();
    void *stack = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    pthread_attr_t attributes;
    pthread_t thread;
    assert_int_equal(pthread_attr_init(&attributes), 0);
    assert_int_equal(pthread_attr_setstack(&attributes, stack, MIB), 0);
    assert_int_equal(pthread_create(&thread, &attributes, body, NULL), 0);
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_int_equal(munmap(stack, MIB), 0);
}

/* ---- Direct and indirect leaks ---- */

enum { NODES = 12 };

static bool leads_to[NODES][NODES];

/* The nodes have stacks of their own depths, and sizes of 100 times a power of two. */
CALL_SITE void **make_node(size_t depth, size_t size)
{
    void **node = depth ? make_node(depth - 1, size) : slab_calloc(1, size);
    NO_TAIL_CALL();
    return node;
}

static void *lose_a_graph(void *unused)
{
    void **nodes[NODES];
    for (size_t i = 0; i < NODES; i++)
        nodes[i] = make_node(i, (size_t)100 << i);
    for (size_t i = 0; i < NODES; i++)
        for (size_t j = 0; j < NODES; j++)
            nodes[i][j] = leads_to[i][j] ? nodes[j] : NULL;
    return unused;
}

static void close_over_paths(void)
{
    for (size_t via = 0; via < NODES; via++)
        for (size_t i = 0; i < NODES; i++)
            for (size_t j = 0; j < NODES; j++)
                leads_to[i][j] |= i == j || (leads_to[i][via] && leads_to[via][j]);
}

/* Each size is a bit, so a sum tells which nodes are in it. */
static void check_roots_of_a_graph(void)
{
    on_a_throwaway_stack(lose_a_graph);
    close_over_paths();
    size_t claimed = 0;
    for (const char *line = strchr(report_of(NODES), '\n'); line; line = strchr(line + 1, '\n')) {
        size_t total = strtoul(line, NULL, 10);
        if (!total)
            continue;
        const char *rest = after(line, " leaked");
        size_t own = *rest == ',' ? total : number_after(rest, "(");
        size_t direct = highest_bit(own / 100);
        assert_int_equal(claimed & total / 100, 0);
        claimed |= total / 100;
        for (size_t i = 0; i < NODES; i++) {
            assert_true(leads_to[direct][i] || !(total / 100 >> i & 1));
            assert_true(leads_to[direct][i] || !leads_to[i][direct]);
        }
    }
    assert_int_equal(claimed, (1 << NODES) - 1);
}

TEST_UNDER(a_direct_leak_is_reached_by_no_other_but_from_its_own_cycle, OPTIONS("leaks"))
{
    test_skip_if_sanitized();
    struct dice dice = dice_from_environment();
    for (int round = 0; round < 25; round++) {
        for (size_t i = 0; i < (size_t)NODES * NODES; i++)
            leads_to[i / NODES][i % NODES] = dice_one_in(&dice, 9);
        assert_survives(check_roots_of_a_graph());
    }
}

/* ---- What is no reference ---- */

enum { MEGABYTES = 200 };

/* They leave no gap, so one of them holds the last byte of each segment. */
static void *lose_megabytes(void *unused)
{
    for (int i = 0; i < MEGABYTES; i++)
        assert_non_null(slab_malloc(MIB - PLAIN_OFFSET));
    return unused;
}

TEST_UNDER(the_table_of_segments_refers_to_no_block, OPTIONS("leaks"))
{
    on_a_throwaway_stack(lose_megabytes);
    report_of(MEGABYTES);
}

static void *lose_a_filled_block(void *unused)
{
    char *block = slab_malloc(3 * MIB);
    assert_non_null(block);
    memset(block, 1, 3 * MIB);
    return unused;
}

LEAK_TEST(a_block_that_holds_a_probe_is_still_a_leak)
{
    slab_option_set("purge_delay", "40ms"); /* so that purges come between the probes */
    for (long lost = 1; lost <= 40; lost++) {
        on_a_throwaway_stack(lose_a_filled_block);
        report_of(lost);
    }
}

/* Widens the bins, which leaves their old slots behind, and then reuses the blocks' memory. */
static void *churn_and_lose(void *unused)
{
    void *blocks[2000];
    for (size_t size = 16; size < 2 * KIB; size += size / 2) {
        for (size_t i = 0; i < COUNT(blocks); i++)
            blocks[i] = slab_malloc(size);
        for (size_t i = 0; i < COUNT(blocks); i++)
            slab_free(blocks[i]);
    }
    slab_trim();
    for (int i = 0; i < MEGABYTES; i++)
        assert_non_null(slab_malloc(20 * KIB));
    return unused;
}

LEAK_TEST(what_the_bins_once_held_refers_to_no_block)
{
    on_a_throwaway_stack(churn_and_lose);
    report_of(MEGABYTES);
}

/* The table is a mapping of its own, and one that is soon needed again is kept when it is freed. */
static void *lose_what_a_table_holds(void *unused)
{
    for (int round = 0; round < 3; round++) {
        void **table = slab_malloc(40 * MIB);
        table[100] = slab_malloc(8);
        table[35 * MIB / sizeof *table] = slab_malloc(8);
        slab_free(table);
    }
    return unused;
}

LEAK_TEST(a_freed_mapping_refers_to_no_block)
{
    on_a_throwaway_stack(lose_what_a_table_holds);
    report_of(6);
}

TEST_UNDER(referenced_blocks_are_listed_on_request, OPTIONS("leaks=all"))
{
    keep_a_ring_and_lose_one();
    after(after(report_of(5), "5 blocks still referenced, allocated by:"), "make_ring (");
}

static void keep_on_stack_and_wait(void *barrier)
{
    void *block = slab_malloc(8); /* in a register, if the compiler likes */
    thread_root = slab_malloc(8);
    pthread_barrier_wait(barrier);
    pthread_barrier_wait(barrier);
    slab_free(block);
    slab_free(thread_root);
}

static void block_signals_too(void *barrier)
{
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, NULL);
    thread_root = slab_malloc(8);
    pthread_barrier_wait(barrier);
    pthread_barrier_wait(barrier);
}

CALL_SITE void hide_references(void)
{
    void **mapping =
        mmap(NULL, 512 * MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    void **guarded = slab_aligned_alloc(64 * KIB, 64 * KIB);
    mapping[300 * MIB / sizeof *mapping] = slab_malloc(0);
    *guarded = slab_malloc(8);
    assert_int_equal(mprotect(guarded, 64 * KIB, PROT_NONE), 0);
    thread_root = guarded;
}

LEAK_TEST(a_clean_program_gets_a_clean_report)
{
    struct worker workers[2];
    pthread_barrier_t barrier;
    pthread_barrier_init(&barrier, NULL, 3);
    for (size_t i = 0; i < 2; i++) {
        worker_start(&workers[i]);
        worker_begin(&workers[i], i ? block_signals_too : keep_on_stack_and_wait, &barrier);
    }
    hide_references();
    pthread_barrier_wait(&barrier);
    after(after(report_of(0), "no leaks"), "in 6 blocks still referenced");
    pthread_barrier_wait(&barrier);
    worker_stop(&workers[0]);
    worker_stop(&workers[1]);
}

static void juggle(void *is_done)
{
    while (!*(_Atomic bool *)is_done)
        slab_free(slab_realloc(slab_malloc(24), 200));
}

LEAK_TEST(blocks_in_a_busy_threads_hands_are_no_leaks)
{
    struct worker worker;
    _Atomic bool is_done = false;
    assert_int_equal(slab_option_set("quarantine", "64K"), 0);
    worker_start(&worker);
    worker_begin(&worker, juggle, &is_done);
    for (int i = 0; i < 40; i++)
        report_of(0);
    is_done = true;
    worker_stop(&worker);
}

CALL_SITE void keep_unreadable_pages(void)
{
    void **stack = slab_aligned_alloc(64 * KIB, 128 * KIB);
    stack[64 * KIB / sizeof *stack] = slab_malloc(8);
    assert_int_equal(mprotect(stack, 64 * KIB, PROT_NONE), 0);
    root = stack;
    void *beyond_the_end = mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE, scratch_file(), 0);
    assert_ptr_not_equal(beyond_the_end, MAP_FAILED);
}

LEAK_TEST(unreadable_pages_are_passed_over_without_the_help_of_proc)
{
    keep_unreadable_pages();
    machine_set_kernel(refuse_own_memory);
    after(report_of(0), "in 2 blocks still referenced");
}

/* As a thread leaves it that is stopped just after mremap has moved its block. */
LEAK_TEST(a_mapping_is_read_where_it_is_now)
{
    test_skip_if_sanitized();
    struct tracked tracked;
    root = slab_malloc(40 * MIB);
    assert_true(header_locate(root, &tracked));
    tracked.slab->first = mmap(NULL, MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    report_of(0);
    tracked.slab->first = tracked.block;
}

static int give_buffer(void *object, void *unused)
{
    (void)unused;
    *(void **)object = slab_malloc(500);
    return 0;
}

CALL_SITE void lose_an_object_and_a_chunk(slab_cache_t *cache, slab_pool_t *pool)
{
    assert_non_null(slab_cache_alloc(cache));
    assert_non_null(slab_pool_alloc(pool, 33));
}

LEAK_TEST(a_free_objects_buffer_is_no_leak_but_a_lost_objects_is)
{
    slab_cache_options_t options = {.construct = give_buffer, .reserve_objects = 10};
    slab_pool_t *pool = slab_pool_create("p", NULL);
    slab_cache_t *cache = slab_cache_create("c", 8, &options);
    slab_cache_free(cache, slab_cache_alloc(cache));
    report_of(0);
    lose_an_object_and_a_chunk(cache, pool);
    after(report_of(3), "541 bytes in 3 blocks leaked");
}

CALL_SITE void fill_object(void *object)
{
    give_buffer(object, NULL);
    NO_TAIL_CALL();
}

static int fill_and_report(void *object, void *unused)
{
    (void)unused;
    fill_object(object);
    report_of(0);
    return 0;
}

LEAK_TEST(an_object_that_is_being_constructed_keeps_its_buffer)
{
    slab_cache_options_t options = {.construct = fill_and_report, .reserve_objects = 1};
    slab_cache_t *cache = slab_cache_create("c", 8, &options);
    root = slab_cache_alloc(cache);
    thread_root = slab_cache_alloc(cache);
}

CALL_SITE void point_from(void **block)
{
    *block = slab_malloc(8);
}

TEST(a_plain_block_may_start_with_a_guard_page)
{
    test_skip_if_sanitized();
    root = slab_aligned_alloc(64 * KIB, 128 * KIB);
    assert_int_equal(mprotect(root, 64 * KIB, PROT_NONE), 0);
    assert_int_equal(slab_option_set("debug", "on"), 0);
    thread_root = slab_malloc(8);
    report_of(0);
    assert_survives(exit(0));
}

TEST(blocks_from_before_the_option_are_roots_and_never_leaks)
{
    assert_fails(slab_leaks_write(STDOUT_FILENO), ENOTSUP);
    lose_small_blocks();
    void **early = slab_malloc(8);
    assert_int_equal(slab_option_set("leaks", "on"), 0);
    point_from(early);
    after(report_of(0), "8 bytes in 1 block still referenced");
    assert_fails(slab_leaks_write(-1), EBADF);
}

static void *outlive_the_main_thread(void *unused)
{
    char path[1];
    assert_eventually(readlink("/proc/self/exe", path, sizeof path) < 0);
    lose_small_blocks();
    after(report_of(100), "lose_small_blocks (");
    _exit(0);
    return unused;
}

TEST_UNDER(frames_keep_their_names_after_the_main_thread_has_exited, OPTIONS("leaks"))
{
    pthread_t thread;
    test_skip_if_sanitized();
    assert_int_equal(pthread_create(&thread, NULL, outlive_the_main_thread, NULL), 0);
    pthread_exit(NULL);
}
