#include "pages/purge.h"

#include "pages/account.h"

/* The kernel would otherwise rebuild a huge page around what is left of it. A huge page that is
 * purged whole loses its advice too, since its next use may be sparse. */
static void forbid_huge_pages(struct range pages)
{
    struct segment *segment = segment_around(pages.start);
    struct range whole = {align_down(pages.start, HUGE_PAGE_SIZE),
                          align_up(pages.end, HUGE_PAGE_SIZE)};
    uint64_t bits = 2 * segment_huge_bit(whole.end - 1) - segment_huge_bit(whole.start);
    if (whole.end > segment->data.end)
        whole.end = segment->data.end;
    if ((segment->huge & bits) && os_advise_huge(whole.start, range_size(whole), false))
        segment->huge &= ~bits;
}

static bool purge_pages(struct range pages)
{
    if (!os_purge(pages.start, range_size(pages)))
        return false;
    forbid_huge_pages(pages);
    return true;
}

/* Purges from the end of a run, in multiples of `grain`. Returns the bytes purged. */
static size_t purge_run(struct free_run *free, size_t wanted, size_t grain)
{
    struct segment *segment = segment_around(free);
    size_t first = segment_page_of(segment, align_up(free->run.start, grain));
    size_t end = segment_page_of(segment, align_down(run_end(&free->run), grain));
    size_t purged = 0;
    while (purged < wanted && first < end) {
        end = bitmap_find_last(segment->resident, first, end, true);
        if (end == first)
            break;
        size_t most = (min_size(wanted - purged, SEGMENT_SIZE) - 1) / os_page_size() + 1;
        size_t from =
            bitmap_find(segment->resident, max_size(first, excess_over(end, most)), end, true);
        struct range pages = {align_down(segment_page_start(segment, from), grain),
                              align_up(segment_page_start(segment, end), grain)};
        if (purge_pages(pages)) {
            purged += segment_resident_bytes(segment, pages);
            segment_set_resident(segment, pages, false);
        }
        end = segment_page_of(segment, pages.start);
    }
    return purged;
}

static size_t purge_largest_runs(struct arena *arena, size_t wanted, size_t grain)
{
    wanted = min_size(wanted, PEEK(arena->budget.dirty));
    size_t purged = 0;
    for (size_t step = FIT_STEPS; step-- > log_step_of(units_in(grain)) && purged < wanted;) {
        struct link *next = arena->dirty.lists[step].first;
        while (next && purged < wanted) {
            struct free_run *free = free_run_of(next);
            next = next->next;
            size_t bytes = free->dirty ? purge_run(free, wanted - purged, grain) : 0;
            if (bytes)
                arena_note_purged(arena, free, bytes);
            purged += bytes;
        }
    }
    account_credit(purged);
    budget_note_purged(&arena->budget, purged);
    return purged;
}

size_t purge_whole_huge_pages(struct arena *arena, size_t bytes)
{
    return purge_largest_runs(arena, bytes, HUGE_PAGE_SIZE);
}

size_t purge_arena(struct arena *arena, size_t bytes)
{
    /* Whole huge pages go first: they are the cheapest to give back and to get again. */
    size_t purged = purge_whole_huge_pages(arena, bytes);
    return purged + purge_largest_runs(arena, excess_over(bytes, purged), os_page_size());
}

void purge_inside_run(struct range pages)
{
    size_t resident = os_resident_bytes(pages.start, range_size(pages));
    if (resident && purge_pages(pages))
        account_returned_by_caller += resident;
}
