#include "objects/pool/region.h"

#include "base/bitmap.h"
#include "core/pages/meta.h"
#include "core/pages/pages.h"
#include "core/pages/run_set.h"
#include "core/slab/shelf.h"

#include <errno.h>

static size_t bitmap_size(const struct region *region)
{
    return BITMAP_WORDS(region->count) * sizeof(uint64_t);
}

static char *start_of(const struct region *region, size_t index)
{
    return region->start + index * region->slab_size;
}

/* Lent memory may lie inside one of our large blocks, where the segment's map is out of date. A
 * free of a chunk there must not follow it to a header that another thread is changing. */
static void bring_map_up_to_date(struct run *run, void *context)
{
    (void)context;
    for (char *at = run->start; run->state == RUN_TAKEN && at < run_end(run); at += UNIT_SIZE)
        if (segment_run_at(at) != run)
            segment_map_interior(run);
}

int region_open(struct region *region)
{
    pages_visit_run_at(region->start, bring_map_up_to_date, NULL);
    struct slab *lender = slab_find(region->start);
    if (lender && lender->run.state == RUN_TAKEN)
        slab_end_shortcuts(lender);
    region->headers = meta_alloc(region->count * sizeof(struct slab));
    region->is_free = meta_alloc(bitmap_size(region));
    if (!region->headers || !region->is_free)
        return ENOMEM;
    for (size_t i = 0; i < region->count; i++) {
        struct run *run = &region->headers[i].run;
        *run = (struct run){
            .start = start_of(region, i), .units = units_in(region->slab_size), .state = RUN_LENT};
        int error = run_set_add(&lent_runs, run, true);
        if (error)
            return error;
        bitmap_set(region->is_free, i);
    }
    return 0;
}

/* Backwards, since the page layer's set closes each gap by moving the runs above it. */
void region_close(struct region *region)
{
    for (size_t i = region->is_free ? region->count : 0; i-- > 0;)
        if (bitmap_test(region->is_free, i))
            run_set_remove(&lent_runs, &region->headers[i].run);
    meta_free(region->headers, region->count * sizeof(struct slab));
    meta_free(region->is_free, bitmap_size(region));
}

static struct slab *take_at(struct region *region, size_t first, size_t span)
{
    bitmap_fill(region->is_free, first, first + span, false);
    for (size_t i = first + span - 1; i > first; i--)
        run_set_move(&lent_runs, &region->headers[i].run, start_of(region, first + span), 0);
    if (span > 1)
        run_set_move(&lent_runs, &region->headers[first].run, start_of(region, first),
                     span * region->slab_size);
    return &region->headers[first];
}

struct slab *region_take(struct region *region, size_t span)
{
    for (size_t end = 0;;) {
        size_t first = bitmap_find(region->is_free, end, region->count, true);
        if (span > region->count - first)
            return NULL;
        end = bitmap_find(region->is_free, first, first + span, false);
        if (end == first + span)
            return take_at(region, first, span);
    }
}

struct slab *region_take_last(struct region *region)
{
    return take_at(region, bitmap_find_last(region->is_free, 0, region->count, true) - 1, 1);
}

void region_put(struct region *region, struct slab *slab)
{
    size_t first = (size_t)(slab - region->headers);
    size_t span = run_size(&slab->run) / region->slab_size;
    for (size_t i = first; span > 1 && i < first + span; i++)
        run_set_move(&lent_runs, &region->headers[i].run, start_of(region, i), region->slab_size);
    bitmap_fill(region->is_free, first, first + span, true);
}
