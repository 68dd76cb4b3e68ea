#include "pages/budget.h"

#include "options/options.h"
#include "os/process.h"

/* A heap in use keeps as much again for its own fluctuation, up to this many times its share. */
enum { SHARES_FOR_USE = 4 };

/* Purging goes this far below the allowance, so that one system call serves many frees. */
#define HYSTERESIS (2 * MIB)

size_t budget_excess(struct budget *budget, size_t share)
{
    size_t dirty = PEEK(budget->dirty);
    budget->most_dirty = max_size(budget->most_dirty, dirty);
    if (UNLIKELY(option_get(OPTION_PURGE_DELAY) == 0))
        return dirty;
    if (LIKELY(dirty <= share))
        return 0;
    size_t allowance = share + min_size(budget->used, SHARES_FOR_USE * share) + budget->earned;
    return dirty <= allowance ? 0 : dirty - allowance + min_size(HYSTERESIS, allowance / 2);
}

void budget_note_excess_purged(struct budget *budget, size_t wanted, size_t purged)
{
    budget->regrettable += purged;
    budget->purged_at_ms = os_now_ms();
    /* Locked pages cannot be purged. Allow them, rather than try again at every free. */
    budget->earned += excess_over(wanted, purged);
}

void budget_note_fresh(struct budget *budget, size_t bytes)
{
    if (!budget->regrettable)
        return;
    if (os_now_ms() - budget->purged_at_ms > option_get(OPTION_PURGE_DELAY))
        budget->regrettable = 0;
    size_t regretted = min_size(bytes, budget->regrettable);
    budget->regrettable -= regretted;
    budget->earned += EARNED_PER_SWING * regretted;
}

void budget_end_period(struct budget *budget, bool was_idle)
{
    size_t dirty = PEEK(budget->dirty);
    budget->stale = was_idle ? dirty : budget->least_dirty;
    /* What was earned lasts while the dirty memory keeps swinging that far. */
    size_t swing = was_idle ? 0 : excess_over(budget->most_dirty, budget->least_dirty);
    budget->earned = clamp_size(swing, was_idle ? 0 : budget->earned / 2, budget->earned);
    budget->least_dirty = budget->most_dirty = dirty;
}

size_t budget_take_stale(struct budget *budget, size_t most)
{
    size_t bytes = min_size(budget->stale, most);
    budget->stale -= bytes;
    return bytes;
}

void budget_reset(struct budget *budget)
{
    budget->earned = budget->regrettable = budget->stale = 0;
    budget->least_dirty = budget->most_dirty = PEEK(budget->dirty);
}
