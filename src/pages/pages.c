#include "pages/pages.h"

#include "options/options.h"
#include "os/process.h"
#include "pages/account.h"
#include "pages/density.h"
#include "pages/foreign.h"
#include "pages/mapping.h"
#include "pages/meta.h"
#include "pages/purge.h"

#include <string.h>

/* From this size, remapping a growing block is cheaper than copying it. */
#define REMAP_THRESHOLD (2 * MIB)

/* Growing blocks get no mappings beyond this many, to leave vm.max_map_count to the program. */
enum { GROWING_MAPPING_LIMIT = 1024 };

/* A thread changes arena when more than one acquisition in CONTENTION_COST + 1 finds the lock
 * taken, for long enough to reach CONTENTION_LIMIT. */
enum { CONTENTION_COST = 8, CONTENTION_LIMIT = 512 };

struct arena arenas[ARENA_LIMIT];
static _Atomic size_t last_arena; /* the highest index that a thread has moved to */

static THREAD_LOCAL struct {
    uint32_t index, contention;
} home;

static struct arena *arenas_end(void)
{
    return &arenas[PEEK(last_arena) + 1];
}

/* ---- Choosing an arena ---- */

static COLD void move_to_next_arena(void)
{
    home.contention = 0;
    home.index = (home.index + 1) % (uint32_t)min_size(os_processor_count(), ARENA_LIMIT);
    size_t last = last_arena;
    while (home.index > last && !atomic_compare_exchange_weak(&last_arena, &last, home.index))
        continue;
}

static struct arena *lock_home_arena(void)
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

static struct arena *lock_arena_of(const struct run *run)
{
    struct arena *arena = segment_around(run)->arena;
    lock_acquire(&arena->lock);
    return arena;
}

/* ---- Taking and freeing ---- */

static struct run *alloc_and_unlock(struct arena *arena, const struct run_request *request,
                                    enum reach reach, struct range *zeros)
{
    struct commit commit;
    struct run *run = arena_alloc(arena, request, reach, &commit, zeros);
    lock_release(&arena->lock);
    if (run && commit.fresh_bytes)
        commit_finish(&commit);
    return run;
}

static struct run *alloc_in_any_arena(const struct run_request *request, enum reach reach,
                                      struct range *zeros)
{
    for (struct arena *arena = arenas; arena < arenas_end(); arena++) {
        if (reach == REACH_DIRTY && PEEK(arena->budget.dirty) < request->size)
            continue;
        lock_acquire(&arena->lock);
        struct run *run = alloc_and_unlock(arena, request, reach, zeros);
        if (run)
            return run;
    }
    return NULL;
}

/* Memory that is resident in another arena comes before fresh memory in the caller's own. */
static struct run *alloc_in_segment(const struct run_request *request, struct range *zeros)
{
    struct run *run = NULL;
    if (PEEK(last_arena)) {
        run = alloc_and_unlock(lock_home_arena(), request, REACH_DIRTY, zeros);
        if (!run)
            run = alloc_in_any_arena(request, REACH_DIRTY, zeros);
    }
    if (!run)
        run = alloc_and_unlock(lock_home_arena(), request, REACH_OS, zeros);
    if (!run)
        run = alloc_in_any_arena(request, REACH_CLEAN, zeros);
    return run;
}

/* Segments' dirty pages are of no use to a mapping. Rather than set a new peak beside them, give
 * back the long stretches. */
static void make_room_for_mapping(size_t size)
{
    struct account account = account_read();
    size_t fresh = excess_over(size, mapping_dirty_bytes());
    size_t wanted = excess_over(account.resident_bytes + fresh, account.peak_bytes);
    for (struct arena *arena = arenas; wanted && arena < arenas_end(); arena++) {
        lock_acquire(&arena->lock);
        wanted = excess_over(wanted, purge_whole_huge_pages(arena, wanted));
        lock_release(&arena->lock);
    }
}

static bool wants_mapping(const struct run_request *request)
{
    return request->size + request->align > SEGMENT_RUN_LIMIT ||
           (request->use == USE_GROWING && request->size >= REMAP_THRESHOLD &&
            mapping_count() < GROWING_MAPPING_LIMIT);
}

struct run *pages_alloc(const struct run_request *request)
{
    struct range zeros = {0};
    struct run *run;
    if (UNLIKELY(wants_mapping(request))) {
        make_room_for_mapping(request->size);
        run = mapping_alloc(request, &zeros);
    } else {
        run = alloc_in_segment(request, &zeros);
    }
    if (run && request->zeroed)
        memset(run->start, 0, run_size(run) - range_size(zeros));
    return run;
}

static void purge_excess_and_unlock(struct arena *arena)
{
    size_t share = min_size(option_get(OPTION_RETAIN), RUN_SIZE_LIMIT) / (PEEK(last_arena) + 1);
    size_t excess = budget_excess(&arena->budget, share);
    if (UNLIKELY(excess))
        budget_note_excess_purged(&arena->budget, excess, purge_arena(arena, excess));
    lock_release(&arena->lock);
}

void pages_free(struct run *run)
{
    POKE(run->cookie, 0);
    if (UNLIKELY(run->state == RUN_MAPPING)) {
        mapping_free(run);
        return;
    }
    struct arena *arena = lock_arena_of(run);
    arena_free(arena, run);
    purge_excess_and_unlock(arena);
}

bool pages_resize(struct run *run, size_t size)
{
    if (size == run_size(run))
        return true;
    if (run->state == RUN_MAPPING) {
        make_room_for_mapping(excess_over(size, run_size(run)));
        return mapping_resize(run, size);
    }
    struct commit commit;
    struct arena *arena = lock_arena_of(run);
    bool is_resized = arena_resize(arena, run, size, &commit);
    purge_excess_and_unlock(arena);
    if (is_resized)
        commit_finish(&commit);
    return is_resized;
}

/* ---- Looking ---- */

struct run *pages_find(const void *address)
{
    struct run *lent = foreign_find(address);
    if (UNLIKELY(lent))
        return lent;
    if (segment_exists(address) && (const char *)address < segment_around(address)->data.end)
        return segment_run_at(address);
    return mapping_find(address);
}

static struct run *next_run(const struct run *run)
{
    return run_end(run) < segment_around(run)->data.end ? segment_run_at(run_end(run)) : NULL;
}

static struct run *search_arena(const struct arena *arena, const char *address)
{
    LIST_FOR_EACH (link, &arena->segments) {
        struct segment *segment = CONTAINER_OF(link, struct segment, link);
        if (segment != segment_around(address))
            continue;
        struct run *run = segment_run_at(segment->data.start);
        while (run && !run_contains(run, address))
            run = next_run(run);
        return run && run->state == RUN_TAKEN ? run : NULL;
    }
    return NULL;
}

bool pages_visit_run_at(const void *address, run_visitor *visit, void *context)
{
    if (foreign_visit_run_at(address, visit, context))
        return true;
    for (struct arena *arena = arenas; segment_exists(address) && arena < arenas_end(); arena++) {
        lock_acquire(&arena->lock);
        struct run *run = search_arena(arena, address);
        if (run && visit)
            visit(run, context);
        lock_release(&arena->lock);
        if (run)
            return true;
    }
    return mapping_visit_run_at(address, visit, context);
}

void pages_for_each_run(run_visitor *visit, void *context)
{
    for (struct arena *arena = arenas; arena < arenas_end(); arena++) {
        lock_acquire(&arena->lock);
        LIST_FOR_EACH (link, &arena->segments) {
            char *start = CONTAINER_OF(link, struct segment, link)->data.start;
            for (struct run *run = segment_run_at(start); run; run = next_run(run))
                if (run->state == RUN_TAKEN)
                    visit(run, context);
        }
        lock_release(&arena->lock);
    }
    mapping_for_each_run(visit, context);
    foreign_for_each_run(visit, context);
}

size_t pages_used_bytes(void)
{
    size_t bytes = mapping_used_bytes();
    for (struct arena *arena = arenas; arena < arenas_end(); arena++) {
        lock_acquire(&arena->lock);
        bytes += arena->budget.used;
        lock_release(&arena->lock);
    }
    return bytes;
}

size_t pages_dirty_bytes(void)
{
    size_t bytes = mapping_dirty_bytes();
    for (struct arena *arena = arenas; arena < arenas_end(); arena++)
        bytes += PEEK(arena->budget.dirty);
    return bytes;
}

/* ---- Giving back ---- */

void pages_purge_inside(const struct run *run, struct range pages)
{
    struct arena *arena = lock_arena_of(run);
    purge_inside_run(pages);
    lock_release(&arena->lock);
}

void pages_trim(void)
{
    mapping_trim();
    for (struct arena *arena = arenas; arena < arenas_end(); arena++) {
        lock_acquire(&arena->lock);
        purge_arena(arena, SIZE_MAX);
        budget_reset(&arena->budget);
        lock_release(&arena->lock);
    }
}

void pages_end_period(bool was_idle)
{
    mapping_end_period(was_idle);
    for (struct arena *arena = arenas; arena < arenas_end(); arena++) {
        lock_acquire(&arena->lock);
        budget_end_period(&arena->budget, was_idle);
        lock_release(&arena->lock);
    }
}

bool pages_purge_stale(size_t most)
{
    bool is_done = mapping_purge_stale(most);
    for (struct arena *arena = arenas; is_done && arena < arenas_end(); arena++) {
        lock_acquire(&arena->lock);
        purge_arena(arena, budget_take_stale(&arena->budget, most));
        is_done = !arena->budget.stale;
        lock_release(&arena->lock);
    }
    return is_done;
}

void pages_for_each_lock(lock_step *step)
{
    for (size_t i = 0; i < ARENA_LIMIT; i++)
        step(&arenas[i].lock);
    foreign_for_each_lock(step);
    mapping_for_each_lock(step);
    density_for_each_lock(step);
    meta_for_each_lock(step);
}
