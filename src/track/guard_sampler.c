#include "track/guard_sampler.h"

#include "options/options.h"
#include "os/process.h"

static THREAD_LOCAL struct {
    uint32_t window; /* the option, when the draw was made */
    uint32_t left;   /* allocations in this window */
    uint32_t chosen; /* the value of `left` that is to be guarded */
} draw;

bool guard_sampler_chooses(void)
{
    uint32_t window = (uint32_t)option_get(OPTION_GUARD);
    if (window <= 1)
        return window;
    if (!draw.left || draw.window != window) {
        draw.window = draw.left = window;
        draw.chosen = (uint32_t)(os_random() % window);
    }
    return --draw.left == draw.chosen;
}
