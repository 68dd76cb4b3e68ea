/* The checks of the default build, at every kind of size: small, the largest in a slab, large with
 * and without a class, and a mapping. */
#include "core/thread/thread.h"
#include "support/child.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <slabmalloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

static const size_t sizes[] = {1, 48, 1000, 4096, 16384, 20000, 500000, 3 * MIB, 70 * MIB};

#define FOR_EACH_SIZE(size)                                     \
    for (size_t at_ = 0, (size) = sizes[0]; at_ < COUNT(sizes); \
         (size) = sizes[++at_ % COUNT(sizes)])

static void *freed_block(size_t size)
{
    void *block = slab_malloc(size);
    slab_free(block);
    return block;
}

TEST_UNDER(a_double_free_is_caught, "", OPTIONS("thread_cache=0"), OPTIONS("purge_delay=0"))
{
    FOR_EACH_SIZE(size)
    {
        assert_aborts("double free", slab_free(freed_block(size)));
        void *aligned = slab_aligned_alloc(256, size);
        slab_free(aligned);
        assert_aborts("double free", slab_free(aligned));
    }
}

TEST(the_message_gives_the_address_the_size_and_what_to_do_next)
{
    char message[256];
    void *block = freed_block(48);
    snprintf(message, sizeof message,
             "slabmalloc: double free of %p (48-byte block); rerun with SLABMALLOC_OPTIONS=debug",
             block);
    assert_aborts(message, slab_free(block));
}

TEST(a_double_free_is_caught_whichever_threads_make_the_two_calls)
{
    FOR_EACH_SIZE(size)
    {
        assert_aborts("double free", on_another_thread(slab_free, freed_block(size)));
        void *block = slab_malloc(size);
        on_another_thread(slab_free, block);
        assert_aborts("double free", slab_free(block));
        assert_aborts("double free", on_another_thread(slab_free, block));
    }
}

TEST(a_double_free_is_caught_after_the_owner_has_exited)
{
    FOR_EACH_SIZE(size)
    {
        struct crowd crowd = crowd_plan(size, min_size(8 * size, MIB));
        on_another_thread(crowd_fill, &crowd);
        slab_free(crowd.blocks[0]);
        assert_aborts("double free", slab_free(crowd.blocks[0]));
        slab_trim();
        assert_aborts("double free", slab_free(crowd.blocks[0]));
    }
}

/* Some victims have gone back to their slab, some with their slab, and after the trim some lie on
 * pages that were purged from under a living slab. */
TEST(a_double_free_is_caught_long_afterwards_and_after_a_trim)
{
    FOR_EACH_SIZE(size)
    {
        struct crowd crowd = crowd_make(size, clamp_size(20000 * size, size, 4 * MIB));
        char *victims[4];
        for (size_t i = 0; i < COUNT(victims); i++)
            victims[i] = crowd.blocks[(crowd.count * (i + 1) / 5) | (crowd.count > 1)];
        if (crowd.count > 1)
            crowd_thin(&crowd, 2 + round_down(100 * KIB / max_size(size, 16), 2));
        else
            crowd_free(&crowd);
        for (int trims = 0; trims < 2; trims++, slab_trim())
            for (size_t i = 0; i < COUNT(victims); i++)
                assert_aborts("double free", slab_free(victims[i]));
        crowd_free(&crowd);
        validate_nothing_is_left();
    }
}

static void trim_for_ever(void *has_begun)
{
    for (;;) {
        *(_Atomic bool *)has_begun = true;
        slab_trim();
    }
}

/* The second free comes at any moment of a trim, which may be releasing the block's header. */
static void free_twice_amid_trims(unsigned pause_us)
{
    static _Atomic bool has_begun;
    struct worker trimmer;
    slab_malloc(100 * KIB); /* keeps the segment */
    freed_block(100 * KIB);
    void *block = freed_block(100 * KIB);
    worker_start(&trimmer);
    worker_begin(&trimmer, trim_for_ever, &has_begun);
    while (!has_begun)
        sched_yield();
    usleep(pause_us);
    slab_free(block);
}

TEST(a_double_free_of_a_large_block_gets_its_message_while_a_trim_empties_the_bin)
{
    test_skip_if_sanitized(); /* the program's mistake is a data race */
    for (unsigned pause_us = 800; pause_us < 1200; pause_us += 8)
        assert_aborts("double free", free_twice_amid_trims(pause_us));
}

static void *raced_block;
static _Atomic bool has_flushed;

/* Plays the trim at the worst moment: while the second free waits for its thread's lock. */
static long flush_in_place_of_waiting(long number, const long arguments[6])
{
    if (number != SYS_futex || atomic_exchange(&has_flushed, true))
        return machine_call(number, arguments);
    bin_drain(&this_thread->bins[tag_class(slab_tag(slab_at(raced_block)))], 0);
    POKE(this_thread->lock->state, LOCK_FREE);
    return 0;
}

static void free_twice_around_a_flush(void)
{
    freed_block(100 * KIB);
    raced_block = freed_block(100 * KIB);
    POKE(this_thread->lock->state, LOCK_HELD);
    machine_set_kernel(flush_in_place_of_waiting);
    slab_free(raced_block);
}

TEST(it_does_so_even_if_the_header_is_released_in_the_middle_of_the_call)
{
    assert_aborts("-byte block); rerun", free_twice_around_a_flush());
}

TEST(a_double_free_on_a_purged_page_of_a_living_slab_is_caught)
{
    struct crowd crowd = crowd_make(256, 4 * MIB);
    size_t survivor = crowd.count - 512;
    char *victims[] = {crowd.blocks[survivor - 40], crowd.blocks[survivor + 40]};
    crowd_thin(&crowd, survivor);
    slab_trim();
    for (size_t i = 0; i < COUNT(victims); i++) {
        assert_aborts("double free", slab_free(victims[i]));
        assert_aborts("double free", on_another_thread(slab_free, victims[i]));
    }
}

TEST(a_freed_block_cannot_be_resized_or_measured)
{
    FOR_EACH_SIZE(size)
    {
        assert_aborts("realloc of", slab_realloc(freed_block(size), size));
        assert_aborts("realloc of", slab_realloc(freed_block(size), 2 * size + 100));
        assert_aborts("realloc of", slab_realloc(freed_block(size), 0));
        assert_aborts("usable_size of", slab_usable_size(freed_block(size)));
    }
}

TEST(the_old_address_of_a_block_that_realloc_moved_is_dead)
{
    char *block = slab_malloc(100);
    assert_ptr_not_equal(slab_realloc(block, 10000), block);
    assert_aborts("double free", slab_free(block));
}

TEST(an_interior_pointer_is_caught)
{
    FOR_EACH_SIZE(size)
    {
        char *block = slab_malloc(size);
        size_t usable = slab_usable_size(block);
        const size_t offsets[] = {1, usable / 2, usable - 8};
        for (size_t i = 0; i < COUNT(offsets); i++)
            assert_aborts("free of interior pointer", slab_free(block + offsets[i]));
        assert_aborts("realloc of interior pointer", slab_realloc(block + 8, 1));
        assert_aborts("interior pointer", on_another_thread(slab_free, block + 8));
    }
}

TEST(a_foreign_pointer_is_caught_before_and_after_the_heap_exists)
{
    static _Alignas(64) char in_data[64];
    _Alignas(64) char on_stack[64];
    char *of_libc = malloc(100);
    void *const pointers[] = {
        in_data,
        on_stack,
        of_libc,
        (void *)16,
        (void *)(SIZE_MAX - 15),
        (void *)((size_t)1 << 63),
        mmap(NULL, MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
    };
    for (int round = 0; round < 2; round++, slab_malloc(1)) {
        for (size_t i = 0; i < COUNT(pointers); i++) {
            assert_false(slab_owns(pointers[i]));
            assert_aborts("invalid", slab_free(pointers[i]));
            assert_aborts("invalid", slab_realloc(pointers[i], 10));
        }
    }
    free(of_libc);
}

TEST(an_address_in_the_heap_that_was_never_handed_out_is_caught)
{
    char *block = slab_malloc(64);
    for (size_t distance = 64; distance <= 32 * MIB; distance *= 2) {
        assert_aborts("slabmalloc: ", slab_free(block + distance));
        assert_aborts("slabmalloc: ", slab_free(block - distance));
    }
}

TEST(a_write_to_a_freed_block_cannot_redirect_an_allocation)
{
    struct crowd crowd = crowd_make(48, 6000 * 48);
    char *freed[3000];
    for (size_t i = 0; i < COUNT(freed); i++)
        freed[i] = crowd.blocks[2 * i + 1];
    crowd_thin(&crowd, 2);
    for (size_t i = 0; i < COUNT(freed); i++)
        memset(freed[i], 0x41, 48);
    crowd_fill(&crowd);
    crowd_free(&crowd); /* which checks that no two blocks overlap */
}

static void free_twice_with_a_write_between(size_t size)
{
    char *block = freed_block(size);
    memset(block, 0x41, 8);
    slab_free(block);
    char *first = slab_malloc(size);
    assert_ptr_not_equal(slab_malloc(size), first);
}

TEST(a_double_free_that_a_write_has_hidden_never_gives_one_block_two_holders)
{
    FOR_EACH_SIZE(size)
    {
        if (size <= 16 * KIB) {
            for (int warm_up = 0; warm_up < 4; warm_up++) {
                struct crowd crowd = crowd_make(size, 16 * size);
                crowd_free(&crowd);
            }
            assert_aborts("slabmalloc: ", free_twice_with_a_write_between(size));
        }
    }
}

TEST(data_that_copies_a_free_blocks_contents_is_no_error)
{
    char *live = slab_malloc(64);
    memcpy(live, freed_block(64), 64);
    slab_free(live);
    validate_nothing_is_left();
}
