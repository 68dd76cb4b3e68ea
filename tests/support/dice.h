/* Choices that can be repeated: from a seed, or from a fuzzer's bytes. */
#ifndef SUPPORT_DICE_H
#define SUPPORT_DICE_H

#include "base/base.h"

struct dice {
    uint64_t state;
    const uint8_t *script; /* if not NULL, the choices come from here; then zeros */
    size_t script_size;
};

/* Seeded from the variable SEED, or with 1. Prints the seed. */
struct dice dice_from_environment(void);

/* Independent dice, for another thread. */
struct dice dice_split(struct dice *dice);

/* From 0 to `sides` - 1. */
size_t dice_roll(struct dice *dice, size_t sides);

/* From 1 to `most`, with each doubling as likely as any other. */
size_t dice_size(struct dice *dice, size_t most);

static inline bool dice_one_in(struct dice *dice, size_t sides)
{
    return dice_roll(dice, sides) == sides - 1;
}

#endif
