/* Transparent huge pages set to `always`, simulated by advising them for each new mapping; and to
 * `never`, simulated by what /sys says. */
#include "hazards/workout.h"
#include "os/memory.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/require.h"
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
    assert_at_most(process_resident_bytes(), before + 5 * MIB);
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

static long kernel_with_that_size_set_to_never(long number, const long arguments[6])
{
    bool is_general = number == SYS_openat && !strstr((const char *)arguments[1], "2048kB");
    return is_general ? machine_call(number, arguments) : kernel_set_to_never(number, arguments);
}

static long kernel_without_them(long number, const long arguments[6])
{
    bool is_about_them = number == SYS_madvise && arguments[2] == MADV_HUGEPAGE;
    return is_about_them ? -EINVAL : machine_call(number, arguments);
}

static void assert_guesses_are_populated(void)
{
    crowd_make(KIB, 8 * MIB);
    char *block = slab_malloc(6 * MIB);
    if (!os_populate(align_up(block, os_page_size()), os_page_size()))
        test_skip("this kernel cannot populate");
    assert_at_least(memory_resident_in(block, 6 * MIB), 2 * MIB);
}

TEST(under_never_pages_are_populated_instead)
{
    machine_set_kernel(kernel_set_to_never);
    assert_guesses_are_populated();
}

TEST(so_they_are_where_only_that_size_is_set_to_never)
{
    machine_set_kernel(kernel_with_that_size_set_to_never);
    assert_guesses_are_populated();
}

TEST(so_they_are_on_a_kernel_built_without_them)
{
    machine_set_kernel(kernel_without_them);
    assert_guesses_are_populated();
}

TEST(so_they_are_in_a_process_that_switches_them_off_late)
{
    crowd_make(KIB, 8 * MIB);
    assert_int_equal(prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0), 0);
    assert_guesses_are_populated();
}
