/* Gives free pages back, as the budget, time or a trim asks. No arena is locked while the kernel
 * works: the pages are cut out as a run, and freed again afterwards. */
#include "core/pages/account.h"
#include "core/pages/arenas.h"
#include "core/pages/foreign.h"
#include "core/pages/freed.h"
#include "core/pages/guess.h"
#include "core/pages/mapping.h"
#include "core/pages/meta.h"
#include "core/pages/pages.h"
#include "options/options.h"
#include "os/huge.h"

/* Offering less would cost a system call, and perhaps a huge page, for little. */
#define SMALLEST_OFFER (128 * KIB)

/* Held while runs are cut out, for fork's sake. Allocating and freeing never wait for it. */
static struct lock purge_lock;
static struct chore stale; /* under it */

/* A huge page that is purged whole loses its advice too, since its next use may be sparse. */
static void end_huge_pages(struct range pages)
{
    struct segment *segment = segment_around(pages.start);
    uint64_t bits = atomic_fetch_and(&segment->huge, ~segment_huge_bits(pages));
    if (!(bits & segment_huge_bits(pages)))
        return;
    struct range whole = range_intersect(range_widen(pages, HUGE_PAGE_SIZE), segment->data);
    huge_forbid(whole.start, range_size(whole));
    if (pages.start != whole.start)
        huge_split(pages.start);
    if (pages.end != whole.end)
        huge_split(pages.end - os_page_size());
}

/* The pages are the caller's. Unlocks meanwhile, and returns the bytes purged or offered. */
static size_t give_back(struct arena *arena, struct range pages, bool is_offer)
{
    struct segment *segment = segment_around(pages.start);
    size_t bytes = segment_count(is_offer ? segment->firm : segment->resident, pages);
    if (!bytes)
        return 0;
    lock_release(&arena->lock);
    if (!is_offer)
        end_huge_pages(pages);
    bool is_done = (is_offer ? os_offer : os_purge)(pages.start, range_size(pages));
    lock_acquire(&arena->lock);
    if (!is_done)
        return 0;
    segment_fill(segment->firm, pages, false);
    if (!is_offer) {
        segment_fill(segment->resident, pages, false);
        account_credit(bytes);
        guess_forget(pages, bytes);
    }
    return bytes;
}

/* About `wanted` bytes from the end of a run, which allocation would take last. */
static struct range choose_pages(const struct free_run *free, size_t wanted, bool is_offer,
                                 size_t grain)
{
    const struct segment *segment = segment_around(free);
    const uint64_t *bits = is_offer ? segment->firm : segment->resident;
    struct range pages = range_shrink(run_range(&free->run), grain);
    if (!range_size(pages))
        return pages;
    pages.end = segment_find_last(bits, pages, true);
    if (range_size(pages) > wanted)
        pages.start = align_down(pages.end - wanted, os_page_size());
    return range_size(pages)
               ? range_widen((struct range){segment_find(bits, pages, true), pages.end}, grain)
               : pages;
}

/* Cuts pages out of the largest run that has any to give; or returns NULL. */
static struct run *cut_next(struct arena *arena, size_t wanted, bool is_offer, size_t grain)
{
    size_t smallest = max_size(grain, is_offer ? SMALLEST_OFFER : 0);
    for (size_t step = FIT_STEPS; step-- > log_step_of(units_in(smallest));) {
        LIST_FOR_EACH (link, &arena->dirty.lists[step]) {
            struct free_run *free = free_run_of(link);
            if (free->dirty == (is_offer ? free->offered : 0))
                break;
            struct range pages = choose_pages(free, wanted, is_offer, grain);
            if (range_size(pages))
                return arena_cut(arena, free, pages, RUN_PURGING);
        }
    }
    return NULL;
}

static void return_run(struct arena *arena, struct run *run)
{
    struct segment *empty = arena_remove_segment(arena, arena_free(arena, run));
    if (!empty)
        return;
    lock_release(&arena->lock);
    arenas_destroy_segment(arena, empty);
    lock_acquire(&arena->lock);
}

/* An offer is dear on small pages, and a purge lets huge ones take their place. */
static size_t purge_small_tiles(struct arena *arena, struct range tiles)
{
    size_t bytes = 0;
    for (char *at = tiles.start; at < tiles.end; at += HUGE_PAGE_SIZE) {
        struct range tile = {at, at + HUGE_PAGE_SIZE};
        if (!(segment_around(at)->huge & segment_huge_bits(tile)) &&
            guess_would_be_huge(HUGE_PAGE_SIZE))
            bytes += give_back(arena, tile, false);
    }
    return bytes;
}

static size_t do_in_arena(struct arena *arena, size_t wanted, bool is_offer, size_t grain)
{
    struct list refused = {0}; /* kept out until the end, or they would be chosen again */
    size_t done = 0;
    lock_acquire(&arena->lock);
    for (struct run *run;
         done < wanted && (run = cut_next(arena, wanted - done, is_offer, grain));) {
        struct range pages = run_range(run);
        size_t bytes = is_offer && grain == HUGE_PAGE_SIZE ? purge_small_tiles(arena, pages) : 0;
        bytes += give_back(arena, pages, is_offer);
        done += bytes;
        if (bytes)
            return_run(arena, run);
        else
            list_push_back(&refused, &run->link);
    }
    for (struct link *link; (link = list_pop(&refused));)
        return_run(arena, CONTAINER_OF(link, struct run, link));
    arenas_report_and_unlock(arena);
    return done;
}

/* Mappings and whole huge pages go first: they are the cheapest to give back and to get again. */
static size_t do_chore(struct chore chore)
{
    size_t done = freed_give_back(chore);
    ARENAS_FOR_EACH (arena)
        if (done < chore.bytes && PEEK(arena->dirty_hint))
            done += do_in_arena(arena, chore.bytes - done, chore.is_offer, HUGE_PAGE_SIZE);
    ARENAS_FOR_EACH (arena)
        if (done < chore.urgent_bytes && PEEK(arena->dirty_hint))
            done += do_in_arena(arena, chore.urgent_bytes - done, chore.is_offer, os_page_size());
    return done;
}

void pages_settle(void)
{
    /* Whoever fails to get the lock has set the flag before; its holder looks again after. */
    while (UNLIKELY(budget_is_over) && lock_try(&purge_lock)) {
        struct chore chore = budget_next_chore();
        if (chore.bytes)
            budget_note_done(chore, do_chore(chore));
        lock_release(&purge_lock);
        if (!option_get(OPTION_PURGE_DELAY))
            return; /* nothing is allowed, so pages that will not go would be tried for ever */
    }
}

size_t pages_purge_inside(struct run *run, struct range pages)
{
    struct arena *arena = arenas_lock_of(run);
    size_t bytes = give_back(arena, pages, false);
    run->is_hollow |= bytes != 0;
    arena_count_hollow(arena, bytes);
    arenas_unlock(arena);
    return bytes;
}

void pages_trim(void)
{
    lock_acquire(&purge_lock);
    do_chore((struct chore){SIZE_MAX, SIZE_MAX, false});
    stale = (struct chore){0};
    budget_reset();
    lock_release(&purge_lock);
    meta_trim();
}

void pages_end_period(bool was_idle)
{
    if (!lock_try(&purge_lock))
        return;
    ARENAS_FOR_EACH (arena) {
        lock_acquire(&arena->lock);
        arenas_report_and_unlock(arena);
    }
    stale = budget_end_period(was_idle);
    lock_release(&purge_lock);
}

bool pages_purge_stale(size_t most)
{
    if (!lock_try(&purge_lock))
        return true; /* another thread is purging */
    struct chore step = {min_size(stale.bytes, most), min_size(stale.urgent_bytes, most), false};
    size_t done = step.bytes ? do_chore(step) : 0;
    stale.bytes = done ? excess_over(stale.bytes, done) : 0;
    stale.urgent_bytes = min_size(excess_over(stale.urgent_bytes, done), stale.bytes);
    bool is_done = !stale.bytes;
    lock_release(&purge_lock);
    return is_done;
}

void pages_for_each_lock(lock_step *step)
{
    step(&purge_lock);
    arenas_for_each_lock(step);
    foreign_for_each_lock(step);
    mapping_for_each_lock(step);
    freed_for_each_lock(step);
    guess_for_each_lock(step);
    budget_for_each_lock(step);
    meta_for_each_lock(step);
}
