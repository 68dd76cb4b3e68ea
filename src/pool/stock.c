#include "pool/stock.h"

#include "pages/foreign.h"
#include "pages/meta.h"
#include "pages/pages.h"
#include "slab/hollow.h"

#include <errno.h>
#include <string.h>

static struct slab *alloc_run(const struct stock *stock, enum run_use use)
{
    return (struct slab *)pages_alloc(
        &(struct run_request){.size = stock->slab_size, .align = stock->align, .use = use});
}

/* ---- A fixed stock ---- */

static void touch(char *start, size_t size)
{
    char *end = start + size;
    char *first_page = align_down(start, os_page_size());
    os_populate(first_page, (size_t)(align_up(end, os_page_size()) - first_page));
    /* Older kernels cannot populate. */
    for (char *at = start; at < end; at = align_up(at + 1, os_page_size()))
        *(volatile char *)at = 0;
}

static int add_fixed_slab(struct stock *stock, size_t index, bool should_touch)
{
    struct slab *slab = stock->lent ? &stock->lent_headers[index] : alloc_run(stock, USE_SLAB);
    if (!slab)
        return ENOMEM;
    int error = stock->lent ? foreign_add(&slab->run, stock->lent + index * stock->slab_size,
                                          stock->slab_size)
                            : 0;
    if (error)
        return error;
    /* Where slab_ledger will look for it. */
    slab->free_bits = (uint64_t *)(stock->ledgers + index * stock->ledger_size);
    POKE(slab->shelf, NULL);
    list_push_back(&stock->spare, &slab->run.link);
    if (should_touch) {
        touch(slab->run.start, stock->slab_size);
        touch(slab_ledger(slab), stock->ledger_size);
        if (slab->run.state == RUN_TAKEN)
            segment_map_interior(&slab->run);
    }
    return 0;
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

int stock_fix(struct stock *stock, void *lent, size_t smallest_block, bool should_touch)
{
    if (stock->slab_limit > RUN_SIZE_LIMIT / stock->slab_size)
        return ENOMEM;
    stock->ledger_size =
        round_up(slab_ledger_size(stock->slab_size / smallest_block, true), CACHE_LINE);
    stock->ledgers = meta_alloc(stock->slab_limit * stock->ledger_size);
    stock->lent = lent;
    if (lent)
        pages_visit_run_at(lent, bring_map_up_to_date, NULL);
    stock->lent_headers = lent ? meta_alloc(stock->slab_limit * sizeof(struct slab)) : NULL;
    int error = !stock->ledgers || (lent && !stock->lent_headers) ? ENOMEM : 0;
    for (size_t i = 0; !error && i < stock->slab_limit; i++)
        error = add_fixed_slab(stock, i, should_touch);
    return error;
}

void stock_dispose(struct stock *stock)
{
    stock_shrink(stock);
    for (struct link *link; (link = list_pop(&stock->spare)) || (link = list_pop(&stock->given));) {
        struct run *run = &slab_of_link(link)->run;
        if (stock->lent)
            foreign_remove(run);
        else
            pages_free(run);
    }
    meta_free(stock->ledgers, stock->slab_limit * stock->ledger_size);
    meta_free(stock->lent_headers, stock->slab_limit * sizeof(struct slab));
}

/* ---- Slabs out and in ---- */

static struct slab *take_spare(struct stock *stock)
{
    struct slab *slab = slab_of_link(list_pop(&stock->spare));
    POKE(stock->has_spare, stock->spare.first != NULL);
    return slab;
}

static void format(struct slab *slab, struct shelf *shelf, const struct stock *stock, void *ledger)
{
    size_t capacity = stock->slab_size / shelf->block_size;
    size_t color = shelf_next_color(shelf, stock->slab_size % shelf->block_size, stock->align);
    slab_format(slab, slab->run.start + color, shelf->block_size, capacity, ledger, true);
}

/* A slab with no layout and, unless the stock is fixed, no ledger. */
static struct slab *take_blank(struct stock *stock)
{
    /* Unlike malloc's, these are large from the start, and may stay mostly untouched. */
    if (!stock->spare.first)
        return alloc_run(stock, USE_BLOCK);
    struct slab *slab = take_spare(stock);
    if (!stock_is_fixed(stock))
        meta_free(slab_ledger(slab), slab_ledger_size(slab->capacity, true));
    return slab;
}

static struct slab *make_slab(struct stock *stock, struct shelf *shelf)
{
    size_t ledger_size = slab_ledger_size(stock->slab_size / shelf->block_size, true);
    if (stock_is_fixed(stock)) {
        struct slab *slab = take_blank(stock);
        format(slab, shelf, stock, memset(slab_ledger(slab), 0, ledger_size));
        return slab;
    }
    void *ledger = meta_alloc(ledger_size);
    struct slab *slab = ledger ? take_blank(stock) : NULL;
    if (slab)
        format(slab, shelf, stock, ledger);
    else
        meta_free(ledger, ledger_size);
    return slab;
}

enum shortage stock_supply(struct stock *stock, struct shelf *shelf)
{
    if (PEEK(stock->in_use) == stock->slab_limit)
        return SHORT_OF_QUOTA;
    struct link *spare = stock->spare.first;
    bool is_ready = spare && PEEK(slab_of_link(spare)->shelf) == shelf;
    struct slab *slab = is_ready ? take_spare(stock) : make_slab(stock, shelf);
    if (!slab)
        return SHORT_OF_MEMORY;
    BUMP(stock->in_use, 1);
    shelf_add(shelf, slab);
    return SHORT_OF_NOTHING;
}

enum shortage stock_give(struct stock *stock, void **start)
{
    if (PEEK(stock->in_use) == stock->slab_limit)
        return SHORT_OF_QUOTA;
    struct slab *slab = take_blank(stock);
    if (!slab)
        return SHORT_OF_MEMORY;
    BUMP(stock->in_use, 1);
    list_push_back(&stock->given, &slab->run.link);
    *start = slab->run.start;
    return SHORT_OF_NOTHING;
}

void stock_return(struct stock *stock, struct slab *slab)
{
    POKE(slab->run.cookie, 0);
    hollow_forget(slab);
    stock_shrink(stock);
    list_push_front(&stock->spare, &slab->run.link);
    POKE(stock->has_spare, true);
    DROP(stock->in_use, 1);
}

size_t stock_shrink(struct stock *stock)
{
    if (stock_is_fixed(stock) || !stock->spare.first)
        return 0;
    shelf_destroy_slab(take_spare(stock));
    return stock->slab_size;
}
