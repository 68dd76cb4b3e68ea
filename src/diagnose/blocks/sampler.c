#include "diagnose/blocks/sampler.h"

#include "options/options.h"

/* One block can contain the sampled bytes of two windows, and then weighs two windows. That must
 * fit the 32 bits of a header's weight. */
#define INTERVAL_LIMIT (1 * GIB)

THREAD_LOCAL struct sampler sampler_of_bytes;
_Atomic size_t sampler_skip_limit;

static THREAD_LOCAL uint64_t random_state;

/* Moves the countdown on to the next window's unit. The generator is Marsaglia's xorshift. */
static void draw_next(struct sampler *sampler)
{
    uint64_t state = random_state ? random_state : os_random() | 1;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    random_state = state;
    size_t position = 1 + state % sampler->window;
    sampler->countdown += sampler->rest_of_window + position;
    sampler->rest_of_window = sampler->window - position;
}

size_t sampler_advance(struct sampler *sampler, size_t window, size_t units)
{
    if (sampler->window != window) {
        *sampler = (struct sampler){.window = window};
        draw_next(sampler);
    }
    size_t chosen = 0;
    for (; units >= sampler->countdown; chosen++)
        draw_next(sampler);
    sampler->countdown -= units;
    return chosen;
}

void sampler_restart_after_fork(void)
{
    random_state = 0;
}

static size_t profile_window(void)
{
    return min_size(option_get(OPTION_PROFILE_INTERVAL), INTERVAL_LIMIT);
}

void sampler_allow_skipping(bool is_allowed)
{
    POKE(sampler_skip_limit, is_allowed ? profile_window() : 0);
}

uint32_t sampler_weigh(size_t size)
{
    size_t window = profile_window();
    return size >= window ? 1
                          : (uint32_t)(window * sampler_advance(&sampler_of_bytes, window, size));
}
