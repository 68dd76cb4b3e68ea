#include "support/dice.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct dice dice_from_environment(void)
{
    const char *text = getenv("SEED");
    uint64_t seed = text ? strtoull(text, NULL, 0) : 1;
    printf("SEED=%" PRIu64 "\n", seed);
    return (struct dice){.state = seed};
}

static uint64_t next_word(struct dice *dice)
{
    __extension__ typedef unsigned __int128 wide;
    dice->state += 0x9e3779b97f4a7c15U;
    wide product = (wide)dice->state * (dice->state ^ 0xd1342543de82ef95U);
    return (uint64_t)(product >> 64) ^ (uint64_t)product;
}

struct dice dice_split(struct dice *dice)
{
    return (struct dice){.state = next_word(dice)};
}

size_t dice_roll(struct dice *dice, size_t sides)
{
    if (!dice->script)
        return next_word(dice) % sides;
    size_t value = 0;
    for (size_t span = sides - 1; span && dice->script_size; span >>= 8, dice->script_size--)
        value = value << 8 | *dice->script++;
    return value % sides;
}

size_t dice_size(struct dice *dice, size_t most)
{
    size_t low = (size_t)1 << dice_roll(dice, highest_bit(most) + 1);
    return min_size(low + dice_roll(dice, low), most);
}
