#include "diagnose/guard/guard_sampler.h"

#include "core/thread/thread.h"

static THREAD_LOCAL struct {
    uint32_t window;         /* the option, when the draw was made */
    uint32_t gap;            /* allocations before the chosen one */
    uint32_t rest_of_window; /* and after it */
    int32_t countdown;       /* the thread's, as guard_sampler_resume left it */
} draw;

static void draw_next(void)
{
    uint32_t position = (uint32_t)(os_random() % draw.window);
    draw.gap = draw.rest_of_window + position;
    draw.rest_of_window = draw.window - position - 1;
}

bool guard_sampler_chooses(void)
{
    uint32_t window = (uint32_t)option_get(OPTION_GUARD);
    if (window <= 1)
        return window;
    /* This allocation may have taken a beat too. */
    int32_t passed =
        thread_is_attached(this_thread) ? draw.countdown - this_thread->countdown - 1 : 0;
    if (draw.window != window) {
        draw.window = window;
        draw.rest_of_window = 0;
        draw_next();
    } else if (passed > 0) {
        draw.gap = (uint32_t)excess_over(draw.gap, (size_t)passed);
    }
    if (draw.gap) {
        draw.gap--;
        return false;
    }
    draw_next();
    return true;
}

/* A pulse that has run out would be renewed by the next slow path, a free's too, and unseen. */
void guard_sampler_resume(void)
{
    struct thread *thread = this_thread;
    if (!thread_is_attached(thread))
        return;
    thread->countdown =
        thread->countdown < 0 ? 0 : (int32_t)min_size((size_t)thread->countdown, draw.gap);
    draw.countdown = thread->countdown;
}
