#include "core/pages/commit.h"

#include "core/pages/account.h"
#include "core/pages/guess.h"

/* Below this, a call to populate saves less than it costs. */
#define SMALLEST_POPULATE (16 * KIB)

/* The longest row of tiles that `fresh` reaches into, that lie in `room`, and of which nothing is
 * held. */
static struct range untouched_tiles(const struct segment *segment, struct range fresh,
                                    struct range room)
{
    struct range tiles =
        range_intersect(range_widen(fresh, HUGE_PAGE_SIZE), range_shrink(room, HUGE_PAGE_SIZE));
    struct range longest = {0};
    for (struct range row; range_size(tiles); tiles.start = row.end + HUGE_PAGE_SIZE) {
        row.start = tiles.start;
        row.end = align_down(segment_find(segment->resident, tiles, true), HUGE_PAGE_SIZE);
        longest = range_size(row) > range_size(longest) ? row : longest;
    }
    return longest;
}

/* Charges the fresh pages of `pages`, and returns the stretch to hold: those, and any guess. */
static struct range plan(struct segment *segment, struct range pages, struct range room,
                         enum run_use use, struct commit *commit)
{
    struct range fresh = {segment_find(segment->resident, pages, false),
                          segment_find_last(segment->resident, pages, false)};
    commit->fresh_bytes = range_size(fresh) - segment_count(segment->resident, fresh);
    if (!account_charge(commit->fresh_bytes))
        return (struct range){0};
    commit->zeros = (struct range){segment_find_last(segment->resident, pages, true), pages.end};

    struct range guess = guess_make(fresh, untouched_tiles(segment, fresh, room), use);
    size_t beyond = range_size(guess) - range_size(range_intersect(guess, pages));
    if (range_size(guess) && account_charge(beyond)) {
        commit->guess = guess;
        if (guess.start != segment->uncut.end)
            segment->uncut.start = guess.start;
        segment->uncut.end = guess.end;
        commit->fresh_bytes += beyond;
        segment->unadvised |= segment_huge_bits(guess);
        return (struct range){guess.start < pages.start ? guess.start : pages.start,
                              guess.end > pages.end ? guess.end : pages.end};
    }
    if (range_size(guess))
        guess_forget(guess, 0);
    if (use == USE_SLAB && range_size(fresh) >= SMALLEST_POPULATE && !guess_is_young())
        commit->populate = fresh;
    return pages;
}

static struct run *cut_with_fresh_pages(struct arena *arena, struct free_run *free,
                                        struct range cut, enum run_use use, struct commit *commit)
{
    struct segment *segment = segment_around(free);
    struct range held =
        plan(segment, range_widen(cut, os_page_size()), run_range(&free->run), use, commit);
    if (!held.start)
        return NULL;
    if (held.end > segment->dumped_end) {
        char *end = align_up(held.end, HUGE_PAGE_SIZE);
        commit->dump =
            (struct range){segment->dumped_end, end < segment->data.end ? end : segment->data.end};
        segment->dumped_end = commit->dump.end;
    }
    /* All of it passes through the arena as a run, which keeps the counts of its neighbours. */
    struct run *run =
        arena_cut(arena, free, range_intersect(held, run_range(&free->run)), RUN_TAKEN);
    segment_fill(segment->resident, held, true);
    segment_fill(segment->firm, held, true);
    return arena_cut(arena, arena_free(arena, run), cut, RUN_TAKEN);
}

static struct run *cut_resident_pages(struct arena *arena, struct free_run *free, struct range cut)
{
    bool was_offered = free->offered;
    struct run *run = arena_cut(arena, free, cut, RUN_TAKEN);
    if (was_offered)
        segment_fill(segment_around(run)->firm, range_widen(cut, os_page_size()), true);
    return run;
}

static void note_cut_from_guess(struct segment *segment, struct range cut, enum run_use use,
                                struct commit *commit)
{
    struct range part = range_intersect(range_widen(cut, os_page_size()), segment->uncut);
    if (LIKELY(!range_size(part)))
        return;
    segment->uncut.start = part.end;
    if (use == USE_SLAB)
        guess_vouch_for(part);
    /* One touch before the advice would leave the whole tile small, and the thread that made the
     * guess may be slower than this one. */
    if (!range_size(commit->guess) && (PEEK(segment->unadvised) & segment_huge_bits(part)))
        commit->guess = range_widen(part, HUGE_PAGE_SIZE);
}

struct run *commit_cut(struct arena *arena, struct free_run *free, struct range cut,
                       enum run_use use, struct commit *commit)
{
    struct segment *segment = segment_around(free);
    struct range pages = range_widen(cut, os_page_size());
    *commit = (struct commit){0};
    bool has_fresh_pages = free->dirty != range_size(run_inner_pages(&free->run)) &&
                           segment_find(segment->resident, pages, false) < pages.end;
    struct run *run = has_fresh_pages ? cut_with_fresh_pages(arena, free, cut, use, commit)
                                      : cut_resident_pages(arena, free, cut);
    if (run)
        note_cut_from_guess(segment, cut, use, commit);
    return run;
}

static void advise(struct range guess)
{
    struct segment *segment = segment_around(guess.start);
    guess_carry_out(guess);
    segment->huge |= segment_huge_bits(guess); /* after the advice, or a purge might come between */
    segment->unadvised &= ~segment_huge_bits(guess);
}

void commit_finish(const struct commit *commit)
{
    if (range_size(commit->guess))
        advise(commit->guess);
    if (!commit->fresh_bytes)
        return;
    budget_note_fresh(commit->fresh_bytes);
    if (range_size(commit->dump))
        os_set_dumped(commit->dump.start, range_size(commit->dump), true);
    if (range_size(commit->populate))
        os_populate(commit->populate.start, range_size(commit->populate));
}
