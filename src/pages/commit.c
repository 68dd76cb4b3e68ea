#include "pages/commit.h"

#include "options/options.h"
#include "pages/account.h"
#include "pages/density.h"

/* A heap smaller than this takes its pages one by one, so that small programs stay small. */
#define YOUNG_HEAP_SIZE (512 * KIB)

/* From this size on, a huge page that stays half empty is a tolerable share of the heap. */
#define HUGE_HEAP_SIZE (1 * MIB)

/* Without huge pages, faulting this much in one call gets most of what batching can save. */
#define POPULATE_STEP (64 * KIB)

/* The most that one allocation faults in, which bounds its stall. */
#define POPULATE_LIMIT (1 * MIB)

static struct range pages_overlapping(struct range range)
{
    size_t page = os_page_size();
    return (struct range){align_down(range.start, page), align_up(range.end, page)};
}

/* From the first page that is not resident to the last. */
static struct range fresh_span(struct segment *segment, struct range pages)
{
    size_t from = segment_page_of(segment, pages.start);
    size_t to = segment_page_of(segment, pages.end);
    from = bitmap_find(segment->resident, from, to, false);
    to = bitmap_find_last(segment->resident, from, to, false);
    return (struct range){segment_page_start(segment, from), segment_page_start(segment, to)};
}

static bool hold_pages(struct commit *commit, struct range pages)
{
    struct segment *segment = segment_around(pages.start);
    size_t fresh = range_size(pages) - segment_resident_bytes(segment, pages);
    if (!account_charge(fresh))
        return false;
    segment_set_resident(segment, pages, true);
    commit->fresh_bytes += fresh;
    if (pages.start < commit->pages.start)
        commit->pages.start = pages.start;
    if (pages.end > commit->pages.end)
        commit->pages.end = pages.end;
    return true;
}

static struct range intersect(struct range a, struct range b)
{
    return (struct range){a.start > b.start ? a.start : b.start, a.end < b.end ? a.end : b.end};
}

/* Turns one huge page's worth into a huge page, unless that would make others' untouched pages
 * resident. `fresh` is what this commit added. */
static bool make_huge(struct commit *commit, char *start, struct range fresh, struct range room)
{
    struct segment *segment = segment_around(start);
    struct range whole = {start, start + HUGE_PAGE_SIZE};
    if (whole.start < segment->data.start || whole.end > segment->data.end)
        return false;

    /* Outside `room` it must all be held already: other free runs keep their own counts. */
    struct range ours = intersect(whole, room);
    size_t held = segment_resident_bytes(segment, whole);
    if (held - segment_resident_bytes(segment, ours) != HUGE_PAGE_SIZE - range_size(ours))
        return false;

    size_t held_before = excess_over(held, range_size(intersect(whole, fresh)));
    if (held_before && option_get(OPTION_HUGE_PAGES) == HUGE_PAGES_AUTO &&
        os_resident_bytes(start, HUGE_PAGE_SIZE) < held_before / 2)
        return false;
    if (!hold_pages(commit, whole))
        return false;
    if (os_advise_huge(start, HUGE_PAGE_SIZE, true))
        segment->huge |= segment_huge_bit(start);
    if (held_before)
        commit->collapse |= segment_huge_bit(start);
    return true;
}

/* Returns whether huge pages now cover all of `dense`. */
static bool cover_with_huge_pages(struct commit *commit, struct range dense, struct range fresh,
                                  struct range room)
{
    bool is_covered = true;
    for (char *at = align_down(dense.start, HUGE_PAGE_SIZE); at < dense.end; at += HUGE_PAGE_SIZE) {
        bool reaches_probe = dense.end < fresh.end && at + HUGE_PAGE_SIZE > dense.end;
        is_covered &= !reaches_probe && make_huge(commit, at, fresh, room);
    }
    return is_covered;
}

static void plan_populate(struct commit *commit, struct range dense, struct range room,
                          bool may_run_ahead)
{
    char *end = dense.start + min_size(range_size(dense), POPULATE_LIMIT);
    struct range ahead = intersect((struct range){dense.start, align_up(end, POPULATE_STEP)}, room);
    commit->populate =
        may_run_ahead && hold_pages(commit, ahead) ? ahead : (struct range){dense.start, end};
}

static void spare_faults(struct commit *commit, struct range fresh, struct range room,
                         enum run_use use)
{
    enum huge_pages mode = (enum huge_pages)option_get(OPTION_HUGE_PAGES);
    size_t heap_size = mode == HUGE_PAGES_ON ? SIZE_MAX : account_read().resident_bytes;
    if (heap_size < YOUNG_HEAP_SIZE)
        return;
    struct range dense = fresh;
    if (use != USE_SLAB)
        dense.end = dense.start + density_predict(fresh, true);
    if (!range_size(dense))
        return;
    if (mode != HUGE_PAGES_OFF && heap_size >= HUGE_HEAP_SIZE && os_has_huge_pages()) {
        if (cover_with_huge_pages(commit, dense, fresh, room) || range_size(dense) > POPULATE_LIMIT)
            return;
    }
    plan_populate(commit, dense, room, use == USE_SLAB);
}

bool commit_begin(struct commit *commit, struct range wanted, struct range room, enum run_use use)
{
    struct range fresh = fresh_span(segment_around(wanted.start), pages_overlapping(wanted));
    *commit = (struct commit){.pages = fresh};
    if (!range_size(fresh))
        return true;
    if (!hold_pages(commit, fresh))
        return false;
    spare_faults(commit, fresh, pages_overlapping(room), use);
    return true;
}

void commit_finish(const struct commit *commit)
{
    for (uint64_t left = commit->collapse; left; left &= left - 1) {
        char *segment = (char *)segment_around(commit->pages.start);
        os_collapse(segment + lowest_bit(left) * HUGE_PAGE_SIZE, HUGE_PAGE_SIZE);
    }
    if (range_size(commit->populate))
        os_populate(commit->populate.start, range_size(commit->populate));
}
