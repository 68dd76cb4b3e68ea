/* Taking, freeing and resizing runs. */
#include "pages/pages.h"

#include "options/options.h"
#include "pages/account.h"
#include "pages/arenas.h"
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
    ARENAS_FOR_EACH (arena) {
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
    if (arenas_in_use() > 1) {
        run = alloc_and_unlock(arenas_lock_home(), request, REACH_DIRTY, zeros);
        if (!run)
            run = alloc_in_any_arena(request, REACH_DIRTY, zeros);
    }
    if (!run)
        run = alloc_and_unlock(arenas_lock_home(), request, REACH_OS, zeros);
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
    ARENAS_FOR_EACH (arena) {
        if (!wanted)
            break;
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
    size_t share = min_size(option_get(OPTION_RETAIN), RUN_SIZE_LIMIT) / arenas_in_use();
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
    struct arena *arena = arenas_lock_of(run);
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
    struct arena *arena = arenas_lock_of(run);
    bool is_resized = arena_resize(arena, run, size, &commit);
    purge_excess_and_unlock(arena);
    if (is_resized)
        commit_finish(&commit);
    return is_resized;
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
