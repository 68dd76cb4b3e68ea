#include "reclaim/trim.h"

#include "core/pages/account.h"
#include "core/pages/pages.h"
#include "core/thread/decay.h"
#include "objects/zone/directory.h"

static void shrink_zone(struct zone *zone, void *context)
{
    (void)context;
    if (!zone->is_single_thread)
        zone->kind->shrink(zone);
}

size_t trim_everything(void)
{
    size_t before = account_returned_by_caller;
    /* The bins are emptied first so that one barrier serves all magazines and leases, and again
     * for what the caches' destructors free. */
    directory_recall_all();
    decay_empty_all_bins();
    directory_for_each(shrink_zone, NULL);
    decay_empty_all_bins();
    decay_punch_all();
    pages_trim();
    return account_returned_by_caller - before;
}
