/* Transparent huge pages set to `always`, simulated by advising them for each new mapping; and
 * absent or switched off. */
#include "core/pages/segment.h"
#include "hazards/workout.h"
#include "os/memory.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"

#include <errno.h>
#include <slabmalloc.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

static long kernel_set_to_always(long number, const long arguments[6])
{
    long result = machine_call(number, arguments);
    if (number == SYS_mmap && result > 0)
        madvise((void *)result, (size_t)arguments[1], MADV_HUGEPAGE);
    return result;
}

static void set_to_always(void)
{
    test_skip_if_sanitized();
    if (!memory_has_huge_pages())
        test_skip("this machine has no huge pages");
    machine_set_kernel(kernel_set_to_always);
}

static void allocate_a_little(void *unused)
{
    (void)unused;
    for (size_t size = 16; size <= KIB; size *= 2)
        memset(slab_malloc(size), 1, size);
}

TEST(under_always_a_small_program_stays_small)
{
    set_to_always();
    size_t before = process_resident_bytes();
    allocate_a_little(NULL);
    on_another_thread(allocate_a_little, NULL);
    assert_at_most(process_resident_bytes(), before + MIB);
    *(char *)slab_malloc(8 * MIB) = 1;
    *(char *)slab_malloc(100 * MIB) = 1;
    assert_at_most(process_resident_bytes(), before + 7 * MIB);
}

TEST(under_always_no_more_is_resident_than_the_account_says)
{
    set_to_always();
    work_out(ANY_SIZE);
    struct census census = validate_heap();
    assert_at_most(census.touched_bytes, census.held_bytes);
    validate_nothing_is_left();
}

static long kernel_without_them(long number, const long arguments[6])
{
    bool is_about_them = number == SYS_madvise && arguments[2] == MADV_HUGEPAGE;
    return is_about_them ? -EINVAL : machine_call(number, arguments);
}

/* On a machine with several nodes, a page belongs to the one that touches it first. */
static void assert_only_slabs_are_populated(void)
{
    crowd_make(KIB, 8 * MIB);
    char *block = slab_malloc(12 * MIB);
    assert_at_most(memory_resident_in(block + 2 * MIB, 10 * MIB), 0);
    if (!os_populate(align_up(block, os_page_size()), os_page_size()))
        test_skip("this kernel cannot populate");
    char *small = NULL;
    for (int i = 0; i < 4000; i++)
        small = slab_malloc(KIB);
    const struct run *slab = segment_run_at(small);
    assert_at_least(memory_resident_in(slab->start, run_size(slab)), run_size(slab));
}

TEST(on_a_kernel_built_without_them_only_slabs_are_populated)
{
    machine_set_kernel(kernel_without_them);
    assert_only_slabs_are_populated();
}

TEST(so_it_is_in_a_process_that_switches_them_off_late)
{
    crowd_make(KIB, 8 * MIB);
    assert_int_equal(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), 0);
    assert_only_slabs_are_populated();
}
