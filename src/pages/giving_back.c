/* Giving free pages back on request, and as time passes. */
#include "pages/arenas.h"
#include "pages/mapping.h"
#include "pages/meta.h"
#include "pages/pages.h"
#include "pages/purge.h"

void pages_purge_inside(const struct run *run, struct range pages)
{
    struct arena *arena = arenas_lock_of(run);
    purge_inside_run(pages);
    lock_release(&arena->lock);
}

void pages_trim(void)
{
    mapping_trim();
    meta_trim();
    ARENAS_FOR_EACH (arena) {
        lock_acquire(&arena->lock);
        purge_arena(arena, SIZE_MAX);
        budget_reset(&arena->budget);
        lock_release(&arena->lock);
    }
}

void pages_end_period(bool was_idle)
{
    mapping_end_period(was_idle);
    ARENAS_FOR_EACH (arena) {
        lock_acquire(&arena->lock);
        budget_end_period(&arena->budget, was_idle);
        lock_release(&arena->lock);
    }
}

bool pages_purge_stale(size_t most)
{
    if (!mapping_purge_stale(most))
        return false;
    ARENAS_FOR_EACH (arena) {
        lock_acquire(&arena->lock);
        purge_arena(arena, budget_take_stale(&arena->budget, most));
        bool is_done = !arena->budget.stale;
        lock_release(&arena->lock);
        if (!is_done)
            return false;
    }
    return true;
}
