/* Gives free pages back, as the policy or a trim asks. No arena is locked while the kernel works:
 * the pages are cut out as a run, and freed again afterwards. */
#include "core/pages/account.h"
#include "core/pages/arenas.h"
#include "core/pages/freed.h"
#include "core/pages/mapping.h"
#include "core/pages/meta.h"
#include "core/pages/pages.h"

/* The most stretches that one call purges. The policy bounds their bytes: the excess is never much
 * more than what has just been freed or taken. */
enum { PURGES_PER_STEP = 16 };

/* Less than this is not worth a system call, if the free run has more. */
#define SMALLEST_PURGE (256 * KIB)

/* What is left of one step of purging. The amount is fixed when the step starts, so frees in other
 * threads cannot prolong it. */
struct chore {
    size_t bytes, purges;
};

/* Held while runs are cut out, for fork's sake. Allocating and freeing never wait for it. */
static struct lock purge_lock;

/* A huge page that is purged whole loses its advice too, since its next use may be sparse. */
static void end_huge_pages(struct range pages)
{
    struct range whole = range_widen(pages, HUGE_PAGE_SIZE);
    whole = range_intersect(whole, segment_around(pages.start)->data);
    os_forbid_huge_pages(whole.start, range_size(whole));
    if (pages.start != whole.start)
        os_split_huge_page(pages.start);
    if (pages.end != whole.end)
        os_split_huge_page(pages.end - os_page_size());
}

/* The pages are the caller's. Unlocks the arena meanwhile, and returns the bytes purged. */
static size_t purge_pages(struct arena *arena, struct range pages)
{
    struct segment *segment = segment_around(pages.start);
    size_t bytes = segment_count(pages);
    if (!bytes)
        return 0;
    bool may_be_huge = segment->huge & segment_huge_bits(pages);
    segment->huge &= ~segment_huge_bits(pages);
    lock_release(&arena->lock);
    policy_before_release(pages);
    if (may_be_huge)
        end_huge_pages(pages);
    os_purge(pages.start, range_size(pages));
    lock_acquire(&arena->lock);
    segment_fill(pages, false);
    account_credit(bytes);
    return bytes;
}

/* About `wanted` bytes from the end of a run, which allocation would take last. */
static struct range choose_pages(const struct free_run *free, size_t wanted, size_t grain)
{
    struct range room = range_shrink(run_range(&free->run), grain);
    struct range pages = room;
    if (range_size(pages))
        pages.end = segment_find_last(pages, true);
    if (!range_size(pages))
        return pages;
    wanted = round_up(clamp_size(wanted, SMALLEST_PURGE, SEGMENT_SIZE), os_page_size());
    pages.start = pages.end - min_size(wanted, range_size(pages));
    pages.start = segment_find(pages, true);
    /* The kernel frees a page table, and can put a huge page there, only if one call clears it. */
    struct range wide = range_intersect(range_widen(pages, HUGE_PAGE_SIZE), room);
    bool is_rest_clean = !segment_count((struct range){wide.start, pages.start});
    return (struct range){grain == HUGE_PAGE_SIZE || is_rest_clean ? wide.start : pages.start,
                          wide.end};
}

/* Cuts pages out of the largest run that has any to give; or returns NULL. */
static struct run *cut_next(struct arena *arena, size_t wanted, size_t grain)
{
    for (size_t step = FIT_STEPS; step-- > log_step_of(units_in(grain));) {
        LIST_FOR_EACH (link, &arena->dirty.lists[step]) {
            if (!free_run_of(link)->dirty)
                break;
            struct range pages = choose_pages(free_run_of(link), wanted, grain);
            if (range_size(pages))
                return arena_cut(arena, free_run_of(link), pages);
        }
    }
    return NULL;
}

static void purge_in_arena(struct arena *arena, struct chore *chore, size_t grain)
{
    /* The last pass visits even an arena with nothing to purge, which may not have reported so. */
    if (!chore->bytes || !chore->purges || (grain == HUGE_PAGE_SIZE && !PEEK(arena->dirty_hint)))
        return;
    lock_acquire(&arena->lock);
    for (struct run *run;
         chore->bytes && chore->purges && (run = cut_next(arena, chore->bytes, grain));) {
        size_t bytes = purge_pages(arena, run_range(run));
        policy_note_purged(bytes);
        *chore = (struct chore){excess_over(chore->bytes, bytes), chore->purges - 1};
        struct segment *empty = arena_remove_segment(arena, arena_free(arena, run));
        if (empty) {
            lock_release(&arena->lock);
            arenas_destroy_segment(arena, empty);
            lock_acquire(&arena->lock);
        }
    }
    arenas_report_and_unlock(arena);
}

/* Mappings and whole huge pages go first: they are the cheapest to give back and to get again.
 * Returns the bytes that a further step could find. */
static size_t purge_step(size_t bytes)
{
    size_t unmapped = freed_give_back(bytes);
    if (unmapped)
        policy_note_purged(unmapped);
    struct chore chore = {excess_over(bytes, unmapped), PURGES_PER_STEP};
    ARENAS_FOR_EACH (arena)
        purge_in_arena(arena, &chore, HUGE_PAGE_SIZE);
    ARENAS_FOR_EACH (arena)
        purge_in_arena(arena, &chore, os_page_size());
    return chore.purges ? 0 : chore.bytes;
}

void pages_purge_excess(void)
{
    /* The second round is for what threads that found the lock taken have freed. */
    for (int round = 0; round < 2 && UNLIKELY(policy_has_excess()) && lock_try(&purge_lock);
         round++) {
        purge_step(policy_excess());
        lock_release(&purge_lock);
    }
}

size_t pages_purge_inside(struct run *run, struct range pages)
{
    struct arena *arena = arenas_lock_of(run);
    size_t bytes = purge_pages(arena, pages);
    run->has_holes |= bytes != 0;
    arena_count_holes(arena, run, bytes);
    arenas_unlock(arena);
    return bytes;
}

void pages_trim(void)
{
    for (size_t left = pages_dirty_bytes(); left;) {
        lock_acquire(&purge_lock);
        left = purge_step(left);
        lock_release(&purge_lock);
    }
    policy_note_trim();
}

void pages_end_period(bool was_idle)
{
    ARENAS_FOR_EACH (arena) {
        lock_acquire(&arena->lock);
        arenas_report_and_unlock(arena);
    }
    policy_end_period(was_idle);
}

bool pages_purge_stale(size_t most)
{
    bool is_done = !policy_has_excess() && policy_expire(most);
    pages_purge_excess();
    return is_done && !policy_has_excess();
}

void pages_for_each_lock(lock_step *step)
{
    step(&purge_lock);
    arenas_for_each_lock(step);
    step(&lent_runs.lock);
    mapping_for_each_lock(step);
    freed_for_each_lock(step);
    policy_for_each_lock(step);
    meta_for_each_lock(step);
}
