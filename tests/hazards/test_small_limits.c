/* Limits on address space and on data, which are real; and strict overcommit, which is simulated.
 */
#include "hazards/workout.h"
#include "os/memory.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/memory.h"
#include "support/test.h"

#include <errno.h>
#include <slabmalloc.h>
#include <sys/mman.h>
#include <sys/resource.h>

#define ROOM (48 * MIB)

static void limit_resource(__rlimit_resource_t resource, const char *status_field)
{
    test_skip_if_sanitized();
    size_t bytes = process_status(status_field) * KIB + ROOM;
    assert_int_equal(setrlimit(resource, &(struct rlimit){bytes, bytes}), 0);
}

static void limit_address_space(void)
{
    limit_resource(RLIMIT_AS, "VmSize");
}

static void limit_data(void)
{
    limit_resource(RLIMIT_DATA, "VmData");
}

/* Counts every writable mapping in full, touched or not. */
static long strict_kernel(long number, const long arguments[6])
{
    long growth = number == SYS_mmap     ? arguments[1]
                  : number == SYS_mremap ? arguments[2] - arguments[1]
                                         : 0;
    if (growth > 0 && os_mapped_bytes() + (size_t)growth > ROOM)
        return -ENOMEM;
    return machine_call(number, arguments);
}

static void limit_commitment(void)
{
    test_skip_if_sanitized();
    machine_set_kernel(strict_kernel);
}

static void use_most_of_the_room(void (*impose_limit)(void))
{
    struct crowd crowds[] = {crowd_plan(200, ROOM), crowd_plan(100 * KIB, ROOM),
                             crowd_plan(ROOM * 3 / 4, ROOM), crowd_plan(4 * KIB, ROOM)};
    impose_limit();
    for (size_t i = 0; i < COUNT(crowds); i++) {
        assert_at_least(crowd_try_fill(&crowds[i]), ROOM * 2 / 3);
        assert_refused(slab_malloc(ROOM / 2), ENOMEM);
        validate_heap();
        crowd_free(&crowds[i]);
    }
}

TEST(most_of_a_small_address_space_is_usable_at_any_size)
{
    use_most_of_the_room(limit_address_space);
}

TEST(most_of_a_small_data_limit_is_usable_at_any_size)
{
    use_most_of_the_room(limit_data);
}

TEST(most_of_what_strict_overcommit_allows_is_usable_at_any_size)
{
    use_most_of_the_room(limit_commitment);
}

TEST(a_small_heap_leaves_a_limited_address_space_to_the_program)
{
    struct crowd crowd = crowd_plan(KIB, 6 * MIB);
    limit_address_space();
    os_memory_init(); /* as if the process had started under the limit */
    crowd_fill(&crowd);
    assert_ptr_not_equal(mmap(NULL, ROOM * 2 / 3, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0),
                         MAP_FAILED);
}

TEST(the_background_thread_is_refused_when_there_is_no_room_for_its_stack)
{
    test_skip_if_sanitized();
    struct rlimit roomy;
    assert_int_equal(getrlimit(RLIMIT_AS, &roomy), 0);
    struct rlimit tight = {process_status("VmSize") * KIB + 64 * KIB, roomy.rlim_max};
    assert_int_equal(setrlimit(RLIMIT_AS, &tight), 0);
    assert_fails(slab_option_set("background", "on"), EAGAIN);
    assert_int_equal(setrlimit(RLIMIT_AS, &roomy), 0);
    assert_int_equal(slab_option_set("background", "on"), 0);
    assert_int_equal(process_status("Threads"), 2);
}

TEST(random_use_survives_running_out)
{
    limit_commitment();
    work_out((struct model_settings){ANY_SIZE.slots, ANY_SIZE.largest, .may_fail = true});
    assert_at_least(model_refusal_count(), 1);
    validate_nothing_is_left();
}
