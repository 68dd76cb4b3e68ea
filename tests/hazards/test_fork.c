/* fork at any moment. */
#include "support/child.h"
#include "support/crowd.h"
#include "support/machine.h"
#include "support/model.h"
#include "support/test.h"
#include "support/threads.h"
#include "support/validate.h"

#include <slabmalloc.h>

static _Atomic bool should_stop;

static void step_until_stopped(void *dice)
{
    while (!PEEK(should_stop))
        model_step(dice);
}

static void use_everything(void *inherited)
{
    crowd_free(inherited);
    for (size_t size = 16; size < 100 * MIB; size *= 5)
        slab_free(slab_malloc(size));
    slab_cache_t *cache = slab_cache_create("child", 64, NULL);
    slab_cache_free(cache, slab_cache_alloc(cache));
    assert_int_equal(slab_cache_destroy(cache), 0);
    slab_stats_t stats;
    assert_int_equal(slab_stats(&stats), 0);
}

/* A new thread in the child takes over from one that the fork left behind. */
static void live_on_in_the_child(struct crowd *inherited)
{
    alarm(10);
    if (!IS_SANITIZED)
        on_another_thread(use_everything, inherited);
    use_everything(inherited);
    slab_trim();
    validate_pages();
}

TEST_UNDER(a_child_can_allocate_whatever_the_other_threads_were_doing, "",
           OPTIONS("thread_cache=0,purge_delay=0"))
{
    struct dice dice = dice_from_environment();
    struct dice own_dice[2];
    struct worker workers[2];
    struct crowd inherited = crowd_plan(100, 100 * KIB);
    model_start((struct model_settings){.slots = 256, .largest = MIB});
    for (size_t i = 0; i < COUNT(workers); i++) {
        own_dice[i] = dice_split(&dice);
        worker_start(&workers[i]);
        worker_do(&workers[i], crowd_fill, &inherited);
        worker_begin(&workers[i], step_until_stopped, &own_dice[i]);
    }
    for (int forks = 0; forks < (IS_SANITIZED ? 10 : 60); forks++)
        assert_survives(live_on_in_the_child(&inherited));
    should_stop = true;
    for (size_t i = 0; i < COUNT(workers); i++)
        worker_stop(&workers[i]);
    crowd_free(&inherited);
    model_check();
}

static bool is_armed;

static void allocate_in_handler(void)
{
    struct crowd nothing = {0};
    if (is_armed)
        use_everything(&nothing);
}

/* So that they run while the allocator holds all its locks. */
static void register_handlers(void)
{
    pthread_atfork(allocate_in_handler, allocate_in_handler, allocate_in_handler);
}
BEFORE_THE_ALLOCATOR(register_handlers);

TEST(fork_handlers_that_run_inside_the_allocators_may_allocate)
{
    is_armed = true;
    assert_survives(validate_nothing_is_left());
    validate_nothing_is_left();
}

static void fork_and_free(void *crowd)
{
    assert_survives(crowd_free(crowd); validate_nothing_is_left());
}

TEST(a_child_gets_back_the_memory_of_the_threads_that_did_not_come_along)
{
    struct crowd crowd = crowd_make(100, 8 * MIB);
    crowd_thin(&crowd, 3);
    on_another_thread(fork_and_free, &crowd);
    crowd_free(&crowd);
}
