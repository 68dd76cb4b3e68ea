/* The fuzzer's bytes choose the options, and then the model's steps across malloc, caches and
 * pools, while time passes and system calls fail. */
#include "support/machine.h"
#include "support/model.h"
#include "support/require.h"
#include "support/threads.h"
#include "support/validate.h"

#include <errno.h>
#include <slabmalloc.h>

enum { STEPS_PER_TURN = 8 };

static const long failing_calls[] = {SYS_mmap, SYS_munmap, SYS_mremap, SYS_madvise};

/* Each option, and the values that it may take. */
static const char *const options[][4] = {
    {"thread_cache", "4M", "16K", "0"}, {"large_threshold", "16K", "1G", "0"},
    {"retain", "16M", "256K", "0"},     {"purge_delay", "1s", "20ms", "0"},
    {"limit", "none", "48M", "3M"},
};

static struct worker other;

int LLVMFuzzerInitialize(int *count, char ***arguments)
{
    (void)count;
    (void)arguments;
    /* Clearing huge pages would take most of the time. */
    require(slab_option_set("huge_pages", "off") == 0);
    model_start((struct model_settings){.slots = 64, .largest = 40 * MIB, .may_fail = true});
    worker_start(&other);
    return 0;
}

static void take_steps(void *dice)
{
    for (int i = 0; i < STEPS_PER_TURN; i++)
        model_step(dice);
}

static void refuse_calls(size_t mask)
{
    for (size_t i = 0; i < COUNT(failing_calls); i++)
        machine_refuse(failing_calls[i], mask >> i & 1 ? ENOMEM : 0);
}

static void take_turn(struct dice *dice)
{
    refuse_calls(dice_one_in(dice, 8) ? dice_roll(dice, 16) : 0);
    machine_pass_time(dice_one_in(dice, 4) ? 8 * dice_roll(dice, 256) : 0);
    if (dice_one_in(dice, 4))
        worker_do(&other, take_steps, dice);
    else
        take_steps(dice);
    refuse_calls(0);
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t size)
{
    struct dice dice = {.script = bytes, .script_size = size};
    for (size_t i = 0; i < COUNT(options); i++)
        require(slab_option_set(options[i][0], options[i][1 + dice_roll(&dice, 3)]) == 0);
    while (dice.script_size)
        take_turn(&dice);
    model_check();
    model_clear();
    validate_nothing_is_left();
    return 0;
}
