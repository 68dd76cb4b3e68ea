/* An arena: some segments, and their free runs, behind one lock. Every call needs that lock.
 *
 * Invariants: no two free runs are neighbours; budget.dirty is the sum of `dirty` over the free
 * runs; every page that a taken run overlaps is resident. */
#ifndef PAGES_ARENA_H
#define PAGES_ARENA_H

#include "os/lock.h"
#include "pages/budget.h"
#include "pages/commit.h"

enum { FIT_STEPS = 128 }; /* more than log_step_of(SEGMENT_SIZE / UNIT_SIZE) */

struct free_run {
    struct run run;
    size_t dirty; /* bytes resident in the pages that lie wholly inside */
};

/* Free runs by size, in steps of an eighth of a doubling. */
struct fit_lists {
    uint64_t occupied[BITMAP_WORDS(FIT_STEPS)];
    struct list lists[FIT_STEPS];
};

struct arena {
    _Alignas(CACHE_LINE) struct lock lock;
    struct budget budget;
    struct list segments;
    struct fit_lists dirty, clean;
};

/* How far an allocation may go to find a run. */
enum reach { REACH_DIRTY, REACH_CLEAN, REACH_OS };

/* Returns NULL if there is no run within reach. Fills `commit` for commit_finish, and `zeros` with
 * a part of the run that is known to be zero if the request is for zeroed memory. */
struct run *arena_alloc(struct arena *arena, const struct run_request *request, enum reach reach,
                        struct commit *commit, struct range *zeros);

void arena_free(struct arena *arena, struct run *run);

/* Moves the end of a taken run, if its neighbour allows. */
bool arena_resize(struct arena *arena, struct run *run, size_t size, struct commit *commit);

/* Records that some of a free run's pages were purged, and unmaps its segment if that leaves it
 * empty and clean. */
void arena_note_purged(struct arena *arena, struct free_run *free, size_t bytes);

static inline struct free_run *free_run_of(struct link *link)
{
    return CONTAINER_OF(link, struct free_run, run.link);
}

/* The pages that lie wholly inside a run; a range of size 0 if there are none. */
static inline struct range run_inner_pages(const struct run *run)
{
    size_t page = os_page_size();
    return (struct range){align_up(run->start, page), align_down(run_end(run), page)};
}

#endif
