#include "core/slab/holes.h"

#include "core/pages/pages.h"
#include "core/slab/page_map.h"

/* Searching free blocks for a whole page costs about this part of what purging them would. */
enum { SEARCH_COST_DIVISOR = 8 };

/* The whole pages in the next stretch of free blocks from `*index` on, which it moves past them. A
 * stretch that reaches the uncarved end includes it. */
static struct range next_free_pages(const struct slab *slab, size_t *index)
{
    size_t from = bitmap_find(slab->free_bits, *index, slab->carved, true);
    *index = bitmap_find(slab->free_bits, from, slab->carved, false);
    char *end = *index == slab->carved ? run_end(&slab->run) : slab_block(slab, *index);
    return range_shrink((struct range){slab_block(slab, from), end}, os_page_size());
}

/* Returns the bytes purged. */
static size_t punch_slab(struct shelf *shelf, struct slab *slab)
{
    size_t taken_bytes = (size_t)(slab->carved - slab->free_count) * slab->block_size;
    if (slab->run.state != RUN_TAKEN || run_size(&slab->run) - taken_bytes < os_page_size())
        return 0;
    size_t purged = 0;
    for (size_t index = 0; index < slab->carved;) {
        struct range pages = next_free_pages(slab, &index);
        if (!range_size(pages))
            continue;
        if (!slab->states && !(slab_tag(slab) & TAG_HOLES)) {
            page_map_erase(slab);
            slab_set_tag(slab, shelf->tag | TAG_HOLES);
            slab->run.has_holes = true;
        }
        purged += pages_purge_inside(&slab->run, pages);
    }
    return purged;
}

size_t holes_punch_one(struct shelf *shelf)
{
    struct slab *slab = shelf_settle_last(shelf);
    if (!slab)
        return 0;
    size_t effort = (size_t)slab->free_count * slab->block_size / SEARCH_COST_DIVISOR + 1;
    return max_size(punch_slab(shelf, slab), effort);
}

void holes_punch_fresh(struct shelf *shelf)
{
    LIST_FOR_EACH (link, &shelf->fresh)
        punch_slab(shelf, slab_of_link(link));
}

void holes_punch(struct shelf *shelf)
{
    while (holes_punch_one(shelf))
        continue;
    holes_punch_fresh(shelf);
}

bool holes_fill(struct slab *slab)
{
    ASSERT(slab->run.has_holes);
    if (!pages_fill_in(&slab->run))
        return false;
    if (slab->states)
        return true;
    struct range pages = range_shrink(
        (struct range){slab->run.start, slab_block(slab, slab->carved)}, os_page_size());
    if (slab->block_size <= os_page_size())
        os_populate(pages.start, range_size(pages)); /* the marks are about to touch them all */
    for (size_t index = 0; index < slab->carved; index++)
        if (bitmap_test(slab->free_bits, index))
            mark_write(slab_block(slab, index), mark_secret);
    slab_set_tag(slab, PEEK(slab->shelf)->tag);
    if (!(slab_tag(slab) & TAG_ZONE))
        page_map_enter(slab, 0);
    return true;
}
