#include "pages/arena.h"

#include "options/options.h"
#include "os/process.h"

/* Small, so that a small program reserves little: under strict overcommit, or mlockall, address
 * space is memory. */
#define FIRST_SEGMENT_SIZE (4 * MIB)

/* Under a limit on address space, a segment takes at most this part of it. */
enum { SEGMENTS_PER_ADDRESS_LIMIT = 8 };

/* How many runs of about the right size to try before taking one that is surely large enough. */
enum { CLOSE_FIT_TRIES = 4 };

/* How many larger runs to try before taking one that is only partly resident. */
enum { RESIDENT_FIT_TRIES = 8 };

/* ---- The lists of free runs ---- */

static bool run_is_free(const struct run *run)
{
    return run->state >= RUN_DIRTY;
}

static struct fit_lists *lists_for(struct arena *arena, const struct run *run)
{
    return run->state == RUN_DIRTY ? &arena->dirty : &arena->clean;
}

static void enlist(struct arena *arena, struct free_run *free)
{
    struct run *run = &free->run;
    /* A run without a whole page shares its pages with taken runs, so it is resident too. */
    run->state = free->dirty || !range_size(run_inner_pages(run)) ? RUN_DIRTY : RUN_CLEAN;
    struct fit_lists *fits = lists_for(arena, run);
    size_t step = log_step_of(run->units);
    list_push_front(&fits->lists[step], &run->link);
    bitmap_set(fits->occupied, step);
    BUMP(arena->budget.dirty, free->dirty);
}

static void delist(struct arena *arena, struct free_run *free)
{
    struct run *run = &free->run;
    struct fit_lists *fits = lists_for(arena, run);
    size_t step = log_step_of(run->units);
    list_remove(&fits->lists[step], &run->link);
    if (!fits->lists[step].first)
        bitmap_clear(fits->occupied, step);
    DROP(arena->budget.dirty, free->dirty);
}

static struct free_run *first_above(const struct fit_lists *fits, size_t step)
{
    step = bitmap_find(fits->occupied, step + 1, FIT_STEPS, true);
    return step < FIT_STEPS ? free_run_of(fits->lists[step].first) : NULL;
}

static struct free_run *find_good_fit(const struct fit_lists *fits, size_t units)
{
    size_t step = log_step_of(units);
    struct link *link = fits->lists[step].first;
    for (int tries = 0; link && tries < CLOSE_FIT_TRIES; tries++, link = link->next)
        if (free_run_of(link)->run.units >= units)
            return free_run_of(link);
    return first_above(fits, step);
}

static bool has_resident_room(const struct free_run *free, size_t size)
{
    return free->dirty >= min_size(size, range_size(run_inner_pages(&free->run)));
}

/* A good fit among the dirty runs; but a larger one, if that spares fresh pages. */
static struct free_run *find_resident_fit(const struct fit_lists *fits, size_t size)
{
    struct free_run *best = find_good_fit(fits, units_in(size));
    struct free_run *free = best;
    for (int tries = 0; free && tries < RESIDENT_FIT_TRIES; tries++) {
        if (free->run.units >= units_in(size) && has_resident_room(free, size))
            return free;
        free = free->run.link.next ? free_run_of(free->run.link.next)
                                   : first_above(fits, log_step_of(free->run.units));
    }
    return best;
}

/* ---- Segments ---- */

static struct free_run *add_segment(struct arena *arena, size_t run_size)
{
    size_t least = segment_size_for(run_size);
    size_t size = arena->segments.first ? SEGMENT_SIZE : FIRST_SEGMENT_SIZE;
    if (size < least || option_get(OPTION_HUGE_PAGES) == HUGE_PAGES_ON)
        size = SEGMENT_SIZE;
    for (size_t most = os_address_limit() / SEGMENTS_PER_ADDRESS_LIMIT; size > most;)
        size /= 2;

    struct segment *segment = segment_create(max_size(size, least));
    for (; !segment && size > least; size /= 2)
        segment = segment_create(max_size(size / 2, least));
    if (!segment)
        return NULL;
    segment->arena = arena;
    list_push_back(&arena->segments, &segment->link);

    struct free_run *free = (struct free_run *)segment_take_header(segment);
    segment_place_run(&free->run, segment->data.start, segment->data.end);
    enlist(arena, free);
    return free;
}

/* `free` is not listed. Returns whether it is gone, with its segment. */
static bool drop_segment_if_empty(struct arena *arena, const struct free_run *free)
{
    struct segment *segment = segment_around(free);
    if (free->dirty || run_size(&free->run) != range_size(segment->data))
        return false;
    list_remove(&arena->segments, &segment->link);
    if (segment_destroy(segment))
        return true;
    list_push_back(&arena->segments, &segment->link);
    return false;
}

void arena_note_purged(struct arena *arena, struct free_run *free, size_t bytes)
{
    delist(arena, free);
    free->dirty -= bytes;
    if (!drop_segment_if_empty(arena, free))
        enlist(arena, free);
}

/* ---- Splitting and coalescing ---- */

static struct free_run *free_run_at(const struct segment *segment, const char *address)
{
    if (address < segment->data.start || address >= segment->data.end)
        return NULL;
    struct run *run = segment_run_at(address);
    return run_is_free(run) ? (struct free_run *)run : NULL;
}

static size_t count_dirty(const struct run *run)
{
    return segment_resident_bytes(segment_around(run), run_inner_pages(run));
}

/* Takes `cut` out of a free run, whose header stays with what follows the cut, if anything does.
 * `cut` has been committed, which added `fresh_bytes` to the run. */
static void cut_free_run(struct arena *arena, struct free_run *free, struct range cut,
                         size_t fresh_bytes)
{
    struct segment *segment = segment_around(free);
    struct run *run = &free->run;
    struct range lost = run_inner_pages(run);
    delist(arena, free);

    if (cut.start > run->start) {
        struct free_run *before = (struct free_run *)segment_take_header(segment);
        segment_place_run(&before->run, run->start, cut.start);
        before->dirty = count_dirty(&before->run);
        enlist(arena, before);
    }
    if (cut.end == run_end(run)) {
        segment_return_header(segment, run);
    } else {
        /* What follows may be most of the segment, so count what it lost, not what it has. */
        segment_place_run(run, cut.end, run_end(run));
        if (run_inner_pages(run).start < lost.end)
            lost.end = run_inner_pages(run).start;
        free->dirty = free->dirty + fresh_bytes - segment_resident_bytes(segment, lost);
        enlist(arena, free);
    }
    arena->budget.used += range_size(cut);
    budget_note_reuse(&arena->budget);
    if (UNLIKELY(fresh_bytes))
        budget_note_fresh(&arena->budget, fresh_bytes);
}

static bool commit_and_cut(struct arena *arena, struct free_run *free, struct range cut,
                           enum run_use use, struct commit *commit)
{
    struct range room = {free->run.start, run_end(&free->run)};
    if (!commit_begin(commit, cut, room, use))
        return false;
    cut_free_run(arena, free, cut, commit->fresh_bytes);
    return true;
}

/* The pages at the end of `range` that are not resident, cut to the range. */
static struct range clean_end_of(struct range range)
{
    struct segment *segment = segment_around(range.start);
    size_t from = segment_page_of(segment, range.start);
    size_t to = segment_page_of(segment, range.end - 1) + 1;
    size_t first_clean = bitmap_find_last(segment->resident, from, to, true);
    char *start = segment_page_start(segment, first_clean);
    return (struct range){first_clean == from ? range.start : start, range.end};
}

/* Where to cut `size` bytes from a free run: at its start, unless that would touch fresh pages
 * while enough resident ones wait further on. */
static char *cutting_point(const struct free_run *free, size_t size)
{
    struct segment *segment = segment_around(free);
    struct range pages = run_inner_pages(&free->run);
    if (free->dirty < size || free->dirty == range_size(pages))
        return free->run.start;
    size_t first = segment_page_of(segment, pages.start);
    size_t warm = bitmap_find(segment->resident, first, segment_page_of(segment, pages.end), true);
    return warm == first ? free->run.start : segment_page_start(segment, warm);
}

struct run *arena_alloc(struct arena *arena, const struct run_request *request, enum reach reach,
                        struct commit *commit, struct range *zeros)
{
    size_t align = max_size(request->align, UNIT_SIZE);
    size_t padded = request->size + align - UNIT_SIZE;
    struct free_run *free = find_resident_fit(&arena->dirty, padded);
    if (!free && reach >= REACH_CLEAN)
        free = find_good_fit(&arena->clean, units_in(padded));
    if (!free && reach >= REACH_OS)
        free = add_segment(arena, padded);
    if (!free)
        return NULL;

    char *start = align_up(cutting_point(free, padded), align);
    struct range cut = {start, start + request->size};
    if (request->zeroed)
        *zeros = clean_end_of(cut);
    if (!commit_and_cut(arena, free, cut, request->use, commit)) {
        arena_note_purged(arena, free, 0); /* a new segment must not linger */
        return NULL;
    }
    struct run *run = segment_take_header(segment_around(start));
    run->state = RUN_TAKEN;
    segment_place_run(run, cut.start, cut.end);
    return run;
}

void arena_free(struct arena *arena, struct run *run)
{
    struct segment *segment = segment_around(run);
    struct free_run *before = free_run_at(segment, run->start - 1);
    struct free_run *after = free_run_at(segment, run_end(run));
    struct range joined = {run->start, run_end(run)};
    size_t dirty = 0;
    arena->budget.used -= run_size(run);

    /* Every page that the run overlaps is resident. Those that are now wholly free turn dirty. */
    size_t page = os_page_size();
    struct range gained = {align_down(joined.start, page), align_up(joined.end, page)};
    if (before) {
        delist(arena, before);
        joined.start = before->run.start;
        dirty += before->dirty;
        segment_return_header(segment, &before->run);
    }
    if (after) {
        delist(arena, after);
        joined.end = run_end(&after->run);
        dirty += after->dirty;
        segment_return_header(segment, &after->run);
    }
    gained.start += gained.start < joined.start ? page : 0;
    gained.end -= gained.end > joined.end ? page : 0;

    struct free_run *free = (struct free_run *)run;
    segment_place_run(run, joined.start, joined.end);
    free->dirty = dirty + range_size(gained);
    enlist(arena, free);
}

static void shrink_run(struct arena *arena, struct run *run, size_t size)
{
    struct segment *segment = segment_around(run);
    struct run *tail = segment_take_header(segment);
    segment_place_run(tail, run->start + size, run_end(run));
    segment_place_run(run, run->start, tail->start);
    arena_free(arena, tail);
}

bool arena_resize(struct arena *arena, struct run *run, size_t size, struct commit *commit)
{
    *commit = (struct commit){0};
    if (size < run_size(run)) {
        shrink_run(arena, run, size);
        return true;
    }

    struct free_run *after = free_run_at(segment_around(run), run_end(run));
    if (!after || size - run_size(run) > run_size(&after->run))
        return false;
    struct range cut = {run_end(run), run->start + size};
    if (!commit_and_cut(arena, after, cut, USE_BLOCK, commit))
        return false;
    segment_place_run(run, run->start, cut.end);
    return true;
}
