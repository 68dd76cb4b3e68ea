/* Transparent huge pages set to `always`, simulated by advising them for each new mapping; and to
 * `never`, simulated by what /sys says. */
#include "hazards/workout.h"
#include "os/memory.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/require.h"
#include "support/test.h"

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
    if (!os_has_huge_pages())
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
    *(char *)slab_malloc(8 * MIB) = 1;
    *(char *)slab_malloc(100 * MIB) = 1;
    assert_at_most(process_resident_bytes(), before + MIB);
}

TEST(under_always_no_more_is_resident_than_the_account_says)
{
    set_to_always();
    work_out(ANY_SIZE);
    struct census census = validate_heap();
    assert_at_most(census.touched_bytes, census.held_bytes);
    validate_nothing_is_left();
}

static long kernel_set_to_never(long number, const long arguments[6])
{
    static const char setting[] = "always madvise [never]\n";
    require(number != SYS_madvise || arguments[2] != MADV_HUGEPAGE);
    if (number != SYS_openat || !strstr((const char *)arguments[1], "transparent_hugepage"))
        return machine_call(number, arguments);
    int fd = memfd_create("setting", 0);
    require(pwrite(fd, setting, strlen(setting), 0) > 0);
    return fd;
}

static void assert_no_huge_page_is_counted_on(void)
{
    crowd_make(KIB, 2 * MIB + 200 * KIB);
    assert_false(os_has_huge_pages());
    assert_at_most(validate_heap().held_bytes, 3 * MIB);
}

TEST_UNDER(under_never_memory_is_not_taken_in_huge_steps, OPTIONS("huge_pages=on"))
{
    machine_set_kernel(kernel_set_to_never);
    assert_no_huge_page_is_counted_on();
}

TEST(nor_is_it_in_a_process_that_has_switched_them_off)
{
    assert_int_equal(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), 0);
    assert_no_huge_page_is_counted_on();
}
