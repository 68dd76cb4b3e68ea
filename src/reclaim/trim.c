#include "reclaim/trim.h"

#include "core/pages/account.h"
#include "core/pages/pages.h"
#include "core/thread/decay.h"
#include "objects/zone/directory.h"

void trim_threads(void)
{
    decay_empty_all_bins();
}

static void shrink_zone(struct zone *zone, void *context)
{
    (void)context;
    if (!zone->is_single_thread)
        zone->kind->shrink(zone);
}

void trim_free_runs(void)
{
    /* Once for all the magazines, so that each shrink finds no thread to interrupt; and again for
     * what the destructors free. */
    directory_recall_all();
    trim_threads();
    directory_for_each(shrink_zone, NULL);
    trim_threads();
    decay_punch_all();
    pages_trim();
}

size_t trim_everything(void)
{
    size_t before = account_returned_by_caller;
    trim_free_runs();
    return account_returned_by_caller - before;
}
