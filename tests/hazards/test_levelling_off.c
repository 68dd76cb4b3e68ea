/* Patterns under which allocators grow without end. The clock stands still, so decay cannot hide a
 * leak. bench/ has the long soak. */
#include "core/pages/account.h"
#include "support/crowd.h"
#include "support/dice.h"
#include "support/machine.h"
#include "support/test.h"
#include "support/threads.h"

#include <slabmalloc.h>

enum { ROUNDS = IS_SANITIZED ? 30 : 200 };

/* Three times the rounds that reached a level must stay near it. */
static void assert_levels_off(void (*round)(size_t number))
{
    size_t number = 0;
    machine_pass_time(0);
    while (number < ROUNDS)
        round(number++);
    struct account level = account_read();
    while (number < 4 * (size_t)ROUNDS)
        round(number++);
    assert_at_most(account_read().peak_bytes, level.peak_bytes + level.peak_bytes / 4 + 2 * MIB);
    assert_at_most(account_read().metadata_bytes, level.metadata_bytes + 256 * KIB);
}

static struct worker consumer;
static struct crowd crowds[2];

static void hand_over(size_t number)
{
    crowd_fill(&crowds[number % 2]);
    worker_begin(&consumer, crowd_free, &crowds[number % 2]);
}

TEST(memory_levels_off_with_a_producer_and_a_consumer_that_never_allocates)
{
    crowds[0] = crowd_plan(200, 256 * KIB);
    crowds[1] = crowd_plan(30 * KIB, 256 * KIB);
    worker_start(&consumer);
    assert_levels_off(hand_over);
    worker_stop(&consumer);
}

static void *survivors[4000];
static struct dice dice;
static size_t typical_size = 300;

static void replace_some_survivors(void *unused)
{
    (void)unused;
    for (int i = 0; i < 400; i++) {
        void **place = &survivors[dice_roll(&dice, COUNT(survivors))];
        slab_free(*place);
        *place = slab_malloc(typical_size + dice_roll(&dice, typical_size));
    }
}

static void let_a_thread_come_and_go(size_t number)
{
    (void)number;
    on_another_thread(replace_some_survivors, NULL);
}

TEST(memory_levels_off_with_threads_that_come_and_go_and_leave_blocks_behind)
{
    dice = dice_from_environment();
    assert_levels_off(let_a_thread_come_and_go);
}

static void drift(size_t number)
{
    typical_size = 16 + number % ROUNDS * 4000 / ROUNDS;
    replace_some_survivors(NULL);
}

TEST(memory_levels_off_with_sizes_that_drift)
{
    dice = dice_from_environment();
    assert_levels_off(drift);
}
