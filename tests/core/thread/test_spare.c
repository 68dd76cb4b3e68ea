/* Free blocks inside slabs serve other threads, or go back. */
#include "core/pages/account.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <slabmalloc.h>

static void leave_a_few(void *crowd)
{
    crowd_fill(crowd);
    crowd_thin(crowd, 100);
}

static void leave_a_few_of(size_t size, size_t bytes)
{
    struct crowd crowd = crowd_plan(size, bytes);
    leave_a_few(&crowd);
}

TEST(threads_that_take_turns_use_each_others_sparse_slabs)
{
    struct worker workers[8];
    for (size_t i = 0; i < COUNT(workers); i++) {
        struct crowd crowd = crowd_plan(64, 8 * MIB);
        worker_start(&workers[i]);
        worker_do(&workers[i], leave_a_few, &crowd);
    }
    assert_at_most(account_read().peak_bytes, 16 * MIB);
    validate_heap();
    for (size_t i = 0; i < COUNT(workers); i++)
        worker_stop(&workers[i]);
}

TEST(a_growing_heap_punches_holes_in_the_slabs_that_survivors_pin)
{
    for (size_t size = 300; size < 1200; size += 150)
        leave_a_few_of(size, 20 * MIB);
    assert_at_most(account_read().peak_bytes, 50 * MIB);
    assert_at_most(validate_heap().touched_bytes, 50 * MIB);
}

TEST(so_does_time)
{
    machine_pass_time(0);
    leave_a_few_of(500, 40 * MIB);
    for (int tick = 0; tick < 200; tick++) {
        machine_pass_time(20);
        slab_free(slab_malloc(600 * KIB));
    }
    assert_at_most(validate_heap().touched_bytes, 14 * MIB);
}

TEST_UNDER(what_lies_free_in_slabs_does_not_exhaust_the_limit, OPTIONS("limit=40M,retain=1G"))
{
    for (size_t size = 300; size < 1200; size += 150)
        leave_a_few_of(size, 20 * MIB);
    validate_heap();
}

TEST_UNDER(nor_does_using_it_again_pass_the_limit, OPTIONS("limit=20M"))
{
    leave_a_few_of(500, 16 * MIB);
    crowd_make(MIB, 14 * MIB);
    struct crowd crowd = crowd_plan(500, 16 * MIB);
    assert_at_most(crowd_try_fill(&crowd), 6 * MIB);
    assert_at_most(validate_heap().touched_bytes, 20 * MIB);
}

TEST(a_trim_passes_by_the_slabs_that_have_not_changed)
{
    struct crowd crowd = crowd_plan(500, 20 * MIB);
    leave_a_few(&crowd);
    slab_trim();
    size_t calls = machine_call_count(SYS_madvise) + machine_call_count(SYS_mincore);
    slab_free(crowd.blocks[20000]);
    assert_in_range(slab_trim(), 1, 64 * KIB);
    assert_at_most(machine_call_count(SYS_madvise) + machine_call_count(SYS_mincore), calls + 4);
}
