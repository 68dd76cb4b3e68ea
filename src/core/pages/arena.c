#include "core/pages/arena.h"

/* How many runs of about the right size to try before taking one that is surely large enough. */
enum { CLOSE_FIT_TRIES = 4 };

/* How many larger runs to try before taking one that is only partly resident. */
enum { RESIDENT_FIT_TRIES = 8 };

/* ---- The lists of free runs ---- */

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
    if (free->dirty > free->offered)
        list_push_front(&fits->lists[step], &run->link);
    else
        list_push_back(&fits->lists[step], &run->link);
    bitmap_set(fits->occupied, step);
    arena->usage.dirty += free->dirty;
    arena->usage.offered += free->offered;
}

static void delist(struct arena *arena, struct free_run *free)
{
    struct run *run = &free->run;
    struct fit_lists *fits = lists_for(arena, run);
    size_t step = log_step_of(run->units);
    list_remove(&fits->lists[step], &run->link);
    if (!fits->lists[step].first)
        bitmap_clear(fits->occupied, step);
    arena->usage.dirty -= free->dirty;
    arena->usage.offered -= free->offered;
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

struct free_run *arena_find(const struct arena *arena, size_t size)
{
    struct free_run *best = find_good_fit(&arena->dirty, units_in(size));
    struct free_run *free = best;
    for (int tries = 0; free && tries < RESIDENT_FIT_TRIES; tries++) {
        if (free->run.units >= units_in(size) && free_run_is_warm(free, size))
            return free;
        free = free->run.link.next ? free_run_of(free->run.link.next)
                                   : first_above(&arena->dirty, log_step_of(free->run.units));
    }
    return best ? best : find_good_fit(&arena->clean, units_in(size));
}

/* ---- Splitting and coalescing ---- */

static void count_pages(struct free_run *free, struct range pages)
{
    const struct segment *segment = segment_around(free);
    free->dirty = segment_count(segment->resident, pages);
    free->offered = free->dirty - segment_count(segment->firm, pages);
}

char *arena_cutting_point(const struct free_run *free, size_t size)
{
    struct range pages = run_inner_pages(&free->run);
    if (free->dirty < size || free->dirty == range_size(pages))
        return free->run.start;
    const uint64_t *resident = segment_around(free)->resident;
    for (int tries = 0; tries < RESIDENT_FIT_TRIES && range_size(pages); tries++) {
        char *warm = segment_find(resident, pages, true);
        pages.start = segment_find(
            resident,
            range_intersect(pages, (struct range){warm, warm + round_up(size, os_page_size())}),
            false);
        warm = warm == run_inner_pages(&free->run).start ? free->run.start : warm;
        if (range_size((struct range){warm, pages.start}) >= size)
            return warm;
    }
    return free->run.start;
}

/* What follows a cut may be most of the segment, so count what it lost, not what it has. */
static void keep_rest(struct free_run *free, char *from)
{
    const struct segment *segment = segment_around(free);
    struct range had = run_inner_pages(&free->run);
    segment_place_run(&free->run, from, run_end(&free->run));
    struct range lost =
        range_intersect(had, (struct range){had.start, run_inner_pages(&free->run).start});
    size_t dirty =
        free->dirty == range_size(had) ? range_size(lost) : segment_count(segment->resident, lost);
    free->dirty -= dirty;
    if (free->offered)
        free->offered -= dirty - segment_count(segment->firm, lost);
}

struct run *arena_cut(struct arena *arena, struct free_run *free, struct range cut,
                      enum run_state state)
{
    struct segment *segment = segment_around(free);
    struct run *run = &free->run;
    delist(arena, free);
    if (cut.start > run->start) {
        struct free_run *before = (struct free_run *)segment_take_header(segment);
        segment_place_run(&before->run, run->start, cut.start);
        count_pages(before, run_inner_pages(&before->run));
        enlist(arena, before);
    }
    if (cut.end < run_end(run)) {
        keep_rest(free, cut.end);
        enlist(arena, free);
        run = segment_take_header(segment);
    }
    run->state = (uint8_t)state;
    run->is_hollow = run->is_advised = false;
    segment_place_run(run, cut.start, cut.end);
    arena->usage.used += state == RUN_TAKEN ? range_size(cut) : 0;
    return run;
}

static struct free_run *free_run_at(const struct segment *segment, const char *address)
{
    if (address < segment->data.start || address >= segment->data.end)
        return NULL;
    struct run *run = segment_run_at(address);
    return run->state >= RUN_DIRTY ? (struct free_run *)run : NULL;
}

struct free_run *arena_free_run_after(const struct run *run)
{
    return free_run_at(segment_around(run), run_end(run));
}

static void absorb(struct arena *arena, struct free_run *free, struct free_run *neighbour)
{
    if (!neighbour)
        return;
    delist(arena, neighbour);
    free->dirty += neighbour->dirty;
    free->offered += neighbour->offered;
    segment_return_header(segment_around(free), &neighbour->run);
}

struct free_run *arena_free(struct arena *arena, struct run *run)
{
    struct free_run *free = (struct free_run *)run;
    struct free_run *before = free_run_at(segment_around(run), run->start - 1);
    struct free_run *after = arena_free_run_after(run);
    struct range joined = {before ? before->run.start : run->start,
                           run_end(after ? &after->run : run)};
    arena->usage.used -= run->state == RUN_TAKEN ? run_size(run) : 0;

    /* Of the pages that the run overlaps, these are now wholly free. */
    struct range gained = range_intersect(range_widen(run_range(run), os_page_size()),
                                          range_shrink(joined, os_page_size()));
    free->dirty = range_size(gained);
    free->offered = 0;
    if (UNLIKELY(run->is_hollow || run->state != RUN_TAKEN))
        count_pages(free, gained);
    if (UNLIKELY(run->is_hollow))
        arena_count_hollow(arena, free->dirty - range_size(gained));
    absorb(arena, free, before);
    absorb(arena, free, after);
    segment_place_run(run, joined.start, joined.end);
    enlist(arena, free);
    return free;
}

/* ---- Segments ---- */

struct free_run *arena_add_segment(struct arena *arena, struct segment *segment, size_t resident)
{
    struct range held = {segment->data.start, segment->data.start + resident};
    segment_fill(segment->resident, held, true);
    segment_fill(segment->firm, held, true);
    segment->arena = arena;
    list_push_back(&arena->segments, &segment->link);
    arena->segment_bytes += range_size(segment->data);

    struct run *run = segment_take_header(segment);
    run->state = RUN_PURGING;
    run->is_hollow = false;
    segment_place_run(run, segment->data.start, segment->data.end);
    return arena_free(arena, run);
}

struct segment *arena_remove_segment(struct arena *arena, struct free_run *free)
{
    struct segment *segment = segment_around(free);
    if (free->dirty || run_size(&free->run) != range_size(segment->data))
        return NULL;
    delist(arena, free);
    segment_return_header(segment, &free->run);
    list_remove(&arena->segments, &segment->link);
    arena->segment_bytes -= range_size(segment->data);
    return segment;
}
