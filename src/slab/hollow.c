#include "slab/hollow.h"

#include "pages/pages.h"

static _Atomic size_t total_bytes;

/* The whole pages in the next stretch of free blocks from `*index` on, which it moves past them. A
 * stretch that reaches the uncarved end includes it. */
static struct range next_free_pages(const struct slab *slab, size_t *index)
{
    size_t from = bitmap_find(slab->free_bits, *index, slab->carved, true);
    *index = bitmap_find(slab->free_bits, from, slab->carved, false);
    char *end = *index == slab->carved ? run_end(&slab->run) : slab_block(slab, *index);
    return (struct range){align_up(slab_block(slab, from), os_page_size()),
                          align_down(end, os_page_size())};
}

static void hollow_out_slab(struct shelf *shelf, struct slab *slab)
{
    size_t bytes = 0;
    for (size_t index = 0; index < slab->carved;)
        bytes += range_size(next_free_pages(slab, &index));
    if (bytes == slab->hollow_bytes || slab->run.state != RUN_TAKEN)
        return;
    total_bytes += bytes - slab->hollow_bytes;
    slab->hollow_bytes = (uint32_t)bytes;
    if (hollow_has_lost_marks(slab))
        slab_set_tag(slab, shelf->tag | TAG_HOLLOW);

    for (size_t index = 0; index < slab->carved;) {
        struct range pages = next_free_pages(slab, &index);
        if (range_size(pages))
            pages_purge_inside(&slab->run, pages);
    }
}

void hollow_out(struct shelf *shelf)
{
    LIST_FOR_EACH (link, &shelf->partial)
        hollow_out_slab(shelf, slab_of_link(link));
    LIST_FOR_EACH (link, &shelf->fresh)
        hollow_out_slab(shelf, slab_of_link(link));
}

void hollow_fill(struct slab *slab)
{
    if (hollow_has_lost_marks(slab)) {
        for (size_t index = 0; index < slab->carved; index++)
            if (bitmap_test(slab->free_bits, index))
                mark_write(slab_block(slab, index), mark_of(slab_block(slab, index)));
        slab_set_tag(slab, PEEK(slab->shelf)->tag);
    }
    hollow_forget(slab);
}

void hollow_forget(struct slab *slab)
{
    if (UNLIKELY(slab->hollow_bytes))
        total_bytes -= slab->hollow_bytes;
    slab->hollow_bytes = 0;
}

size_t hollow_total_bytes(void)
{
    return total_bytes;
}
