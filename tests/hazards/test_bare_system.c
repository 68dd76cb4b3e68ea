/* A sandbox or an old kernel, simulated: no /proc or /sys, no getrandom, no membarrier, and no call
 * at all beyond those for memory and futexes. */
#include "core/slab/slab.h"
#include "hazards/workout.h"
#include "support/child.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/test.h"

#include <errno.h>
#include <slabmalloc.h>
#include <stdio.h>
#include <sys/mman.h>

static long bare_kernel(long number, const long arguments[6])
{
    bool is_known = number == SYS_mmap || number == SYS_munmap || number == SYS_futex ||
                    number == SYS_write || (number == SYS_madvise && arguments[2] == MADV_DONTNEED);
    return is_known ? machine_call(number, arguments) : -ENOSYS;
}

static void strip_the_system(void)
{
    machine_set_kernel(bare_kernel);
}
BEFORE_THE_ALLOCATOR(strip_the_system);

TEST_UNDER(everything_works_with_mmap_munmap_madvise_and_futex_alone, "",
           OPTIONS("background=on,purge_delay=20ms"))
{
    work_out((struct model_settings){.slots = ANY_SIZE.slots, .largest = 8 * MIB});
    validate_nothing_is_left();
}

TEST(the_secrets_still_differ_from_run_to_run)
{
    struct child runs[2];
    for (size_t i = 0; i < COUNT(runs); i++)
        child_run(&runs[i], "SHOW_SECRET=1",
                  (const char *[]){"/proc/self/exe", "a_double_free_is_still_caught", NULL});
    assert_string_not_equal(runs[0].output, runs[1].output);
}

TEST(a_double_free_is_still_caught)
{
    if (machine_setting("SHOW_SECRET"))
        printf("%zx\n", (size_t)mark_secret);
    void *block = slab_malloc(10);
    slab_free(block);
    assert_aborts("double free", slab_free(block));
}

TEST(a_trim_still_empties_the_caches_of_running_threads)
{
    struct crowd crowd = crowd_plan(100, 16 * MIB);
    struct worker sleeper;
    worker_start(&sleeper);
    worker_do(&sleeper, crowd_fill, &crowd);
    worker_do(&sleeper, crowd_free, &crowd);
    slab_trim();
    assert_int_equal(validate_heap().cached_blocks, 0);
    assert_at_most(validate_heap().touched_bytes, MIB);
    worker_do(&sleeper, crowd_fill, &crowd);
    worker_do(&sleeper, crowd_free, &crowd);
    worker_stop(&sleeper);
    validate_nothing_is_left();
}
