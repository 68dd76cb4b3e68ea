#include "diagnose/blocks/sampler.h"

#include "options/options.h"

/* A block can hold the chosen bytes of two windows, and their sum has to fit a weight. */
#define INTERVAL_LIMIT (1 * GIB)

THREAD_LOCAL size_t sampler_countdown;
_Atomic size_t sampler_skip_limit;

static THREAD_LOCAL size_t rest_of_window; /* after the chosen byte */
static THREAD_LOCAL uint64_t random_state;

static size_t interval(void)
{
    return min_size(option_get(OPTION_PROFILE_INTERVAL), INTERVAL_LIMIT);
}

void sampler_allow_skipping(bool is_allowed)
{
    POKE(sampler_skip_limit, is_allowed ? interval() : 0);
}

/* Moves the countdown on to the next window's byte. The generator is Marsaglia's xorshift. */
static void choose_next_byte(size_t window)
{
    uint64_t state = random_state ? random_state : os_random() | 1;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    random_state = state;
    size_t position = 1 + state % window;
    sampler_countdown += min_size(rest_of_window, window) + position;
    rest_of_window = window - position;
}

uint32_t sampler_weigh(size_t size)
{
    size_t window = interval();
    if (size >= window)
        return 1;
    /* The thread is new, or the interval has shrunk. */
    if (!sampler_countdown || sampler_countdown > 2 * window) {
        sampler_countdown = rest_of_window = 0;
        choose_next_byte(window);
    }
    size_t weight = 0;
    for (; size >= sampler_countdown; weight += window)
        choose_next_byte(window);
    sampler_skip(size);
    return (uint32_t)weight;
}
