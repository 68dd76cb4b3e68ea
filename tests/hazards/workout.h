/* A little of everything, for a machine that is being simulated. */
#ifndef HAZARDS_WORKOUT_H
#define HAZARDS_WORKOUT_H

#include "support/model.h"
#include "support/threads.h"
#include "support/validate.h"

static inline void take_many_steps(void *dice)
{
    for (int i = 0; i < 3000; i++)
        model_step(dice);
}

/* Leaves the model empty. */
static inline void work_out(struct model_settings settings)
{
    struct dice dice = dice_from_environment();
    model_start(settings);
    for (int round = 0; round < 2; round++) {
        struct dice other_dice = dice_split(&dice);
        struct worker other;
        worker_start(&other);
        worker_begin(&other, take_many_steps, &other_dice);
        take_many_steps(&dice);
        worker_stop(&other);
        model_check();
    }
    model_clear();
}

#define ANY_SIZE ((struct model_settings){.slots = 2048, .largest = 80 * MIB})

#endif
