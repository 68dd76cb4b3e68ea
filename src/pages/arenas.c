#include "pages/arenas.h"

#include "os/process.h"

/* A thread changes arena when more than one acquisition in CONTENTION_COST + 1 finds the lock
 * taken, for long enough to reach CONTENTION_LIMIT. */
enum { CONTENTION_COST = 8, CONTENTION_LIMIT = 512 };

struct arena arenas[ARENA_LIMIT];
_Atomic size_t arenas_last;

static THREAD_LOCAL struct {
    uint32_t index, contention;
} home;

static COLD void move_to_next_arena(void)
{
    home.contention = 0;
    home.index = (home.index + 1) % (uint32_t)min_size(os_processor_count(), ARENA_LIMIT);
    size_t last = arenas_last;
    while (home.index > last && !atomic_compare_exchange_weak(&arenas_last, &last, home.index))
        continue;
}

struct arena *arenas_lock_home(void)
{
    struct arena *arena = &arenas[home.index];
    if (LIKELY(lock_try(&arena->lock))) {
        home.contention -= home.contention != 0;
        return arena;
    }
    home.contention += CONTENTION_COST;
    if (home.contention >= CONTENTION_LIMIT)
        move_to_next_arena();
    lock_acquire(&arena->lock);
    return arena;
}
