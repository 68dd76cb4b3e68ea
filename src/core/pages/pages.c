/* Taking, freeing and resizing runs. */
#include "core/pages/pages.h"

#include "core/pages/account.h"
#include "core/pages/arena.h"
#include "core/pages/arenas.h"
#include "core/pages/freed.h"
#include "core/pages/mapping.h"

/* From this size, remapping a growing block is cheaper than copying it. */
#define REMAP_THRESHOLD (2 * MIB)

/* Runs that fit a segment get no mappings beyond this many, to leave vm.max_map_count to others. */
enum { OPTIONAL_MAPPING_LIMIT = 1024 };

/* ---- Taking ---- */

static size_t padded_size(const struct run_request *request)
{
    return request->size + excess_over(request->align, UNIT_SIZE);
}

static struct run *cut_and_unlock(struct arena *arena, struct free_run *free,
                                  const struct run_request *request)
{
    struct commit commit;
    char *start = align_up(free->run.start, max_size(request->align, UNIT_SIZE));
    char *page = align_up(start, SMALLEST_PAGE_SIZE);
    if (request->use == USE_SLAB && request->size >= WHOLE_PAGE_SLAB_SIZE &&
        request->size % SMALLEST_PAGE_SIZE == 0 && page + request->size <= run_end(&free->run))
        start = page;
    struct range cut = {start, start + request->size};
    struct run *run = commit_cut(arena, free, cut, request, &commit);
    struct segment *unused = run ? NULL : arena_remove_segment(arena, free);
    if (unused && !segment_destroy(unused))
        arena_add_segment(arena, unused, 0);
    if (run)
        run->is_advised = request->is_advised;
    arenas_unlock(arena);
    if (run)
        commit_finish(&commit);
    return run;
}

/* Unlocks the arena. */
static struct run *alloc_in(struct arena *arena, const struct run_request *request,
                            bool must_be_warm)
{
    struct free_run *free = arena_find(arena, padded_size(request));
    if (free && (!must_be_warm || free_run_is_warm(free, padded_size(request))))
        return cut_and_unlock(arena, free, request);
    lock_release(&arena->lock);
    return NULL;
}

static struct run *alloc_in_any_arena(const struct run_request *request, bool must_be_warm)
{
    struct run *run = NULL;
    ARENAS_FOR_EACH (arena) {
        if (run || (must_be_warm && PEEK(arena->dirty_hint) < request->size))
            continue;
        lock_acquire(&arena->lock);
        run = alloc_in(arena, request, must_be_warm);
    }
    return run;
}

/* The pages of freed mappings move into it. */
static struct run *alloc_in_new_segment(const struct run_request *request)
{
    struct arena *arena = arenas_lock_home();
    size_t arena_bytes = max_size(arena->segment_bytes, freed_bytes());
    lock_release(&arena->lock);
    struct segment *segment = segment_create(arena_bytes, padded_size(request));
    size_t donated = segment ? freed_donate(segment->data) : 0;
    if (donated == SIZE_MAX)
        segment_abandon(segment);
    if (!segment || donated == SIZE_MAX)
        return NULL;
    lock_acquire(&arena->lock);
    /* Another thread may have added a segment meanwhile. If so, use that and drop ours, or each
     * would have a huge page that is barely used. */
    struct free_run *free = donated ? NULL : arena_find(arena, padded_size(request));
    if (!free)
        return cut_and_unlock(arena, arena_add_segment(arena, segment, donated), request);
    struct run *run = cut_and_unlock(arena, free, request);
    arenas_destroy_segment(arena, segment);
    return run;
}

/* Prefers memory that is already resident: first another arena's, and then freed mappings, if the
 * program has asked with mallopt that they be kept. */
static NOINLINE struct run *alloc_beyond_home(const struct run_request *request)
{
    struct run *run = PEEK(arenas_last) ? alloc_in_any_arena(request, true) : NULL;
    if (!run && policy_is_keeping() && freed_bytes() >= request->size)
        run = alloc_in_new_segment(request);
    if (run)
        return run;
    run = alloc_in(arenas_lock_home(), request, false);
    if (!run && account_has_room(request->size))
        run = alloc_in_new_segment(request);
    return run ? run : alloc_in_any_arena(request, false);
}

static bool suits_mapping(size_t size, bool is_growing)
{
    return size > SEGMENT_RUN_LIMIT ||
           (is_growing && size >= REMAP_THRESHOLD && mapped_runs.count < OPTIONAL_MAPPING_LIMIT);
}

struct run *pages_alloc(const struct run_request *request)
{
    if (UNLIKELY(suits_mapping(padded_size(request), request->use == USE_GROWING)))
        return mapping_alloc(request);
    struct run *run = alloc_in(arenas_lock_home(), request, true);
    return LIKELY(run) ? run : alloc_beyond_home(request);
}

bool pages_fill_in(struct run *run)
{
    struct arena *arena = arenas_lock_of(run);
    struct range pages = run_inner_pages(run);
    size_t fresh = range_size(pages) - segment_count(pages);
    bool is_filled = account_charge(fresh);
    if (is_filled) {
        segment_fill(pages, true);
        run->has_holes = false;
        arena_count_holes(arena, run, -fresh);
        policy_report(&arena->reported, arena->usage);
        policy_note_fresh(0, fresh);
    }
    arenas_unlock(arena);
    return is_filled;
}

/* ---- Freeing and resizing ---- */

static void undo_advice(const struct run *run, char *from)
{
    struct range pages = range_shrink((struct range){from, run_end(run)}, os_page_size());
    if (UNLIKELY(run->is_advised) && range_size(pages))
        os_undo_advice(pages.start, range_size(pages));
}

void pages_free_no_purge(struct run *run)
{
    POKE(run->cookie, 0);
    if (UNLIKELY(run->state == RUN_MAPPING)) {
        mapping_free(run);
        return;
    }
    undo_advice(run, run->start);
    struct arena *arena = arenas_lock_of(run);
    arena_free(arena, run);
    arenas_unlock(arena);
}

void pages_free(struct run *run)
{
    pages_free_no_purge(run);
    pages_purge_excess();
}

static void shrink_run(struct arena *arena, struct run *run, size_t size)
{
    struct run *tail = segment_take_header(segment_around(run));
    tail->state = RUN_TAKEN;
    tail->use = run->use;
    tail->has_holes = false;
    segment_place_run(tail, run->start + size, run_end(run));
    segment_place_run(run, run->start, tail->start);
    arena_free(arena, tail);
}

static bool extend(struct arena *arena, struct run *run, size_t size, struct commit *commit)
{
    struct free_run *after = arena_free_run_after(run);
    struct range cut = {run_end(run), run->start + size};
    if (!after || cut.end > run_end(&after->run))
        return false;
    struct run *addition =
        commit_cut(arena, after, cut, &(struct run_request){.use = run->use}, commit);
    if (!addition)
        return false;
    segment_return_header(segment_around(run), addition);
    segment_place_run(run, run->start, cut.end);
    return true;
}

static bool resize_in_segment(struct run *run, size_t size)
{
    struct commit commit = {0};
    bool is_resized = size < run_size(run);
    if (is_resized)
        undo_advice(run, run->start + size);
    struct arena *arena = arenas_lock_of(run);
    if (is_resized)
        shrink_run(arena, run, size);
    else
        is_resized = extend(arena, run, size, &commit);
    arenas_unlock(arena);
    if (is_resized)
        commit_finish(&commit);
    return is_resized;
}

bool pages_resize(struct run *run, size_t size)
{
    bool is_mapping = run->state == RUN_MAPPING;
    if (size == run_size(run))
        return true;
    /* Moving between a segment and a mapping is cheap while there is little to copy. */
    if (is_mapping ? size < run_size(run) && !suits_mapping(size, true)
                   : run_size(run) < REMAP_THRESHOLD && suits_mapping(size, true))
        return false;
    bool is_resized = is_mapping ? mapping_resize(run, size) : resize_in_segment(run, size);
    pages_purge_excess();
    return is_resized;
}
