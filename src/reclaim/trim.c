#include "reclaim/trim.h"

#include "depot/directory.h"
#include "pages/account.h"
#include "pages/pages.h"
#include "thread/decay.h"

void trim_threads(void)
{
    decay_empty_all_bins();
}

static void shrink_depot(struct depot *depot, void *context)
{
    (void)context;
    if (!depot->is_single_thread)
        depot->kind->shrink(depot);
}

void trim_free_runs(void)
{
    /* Once for all the magazines, so that each shrink finds no thread to interrupt; and again for
     * what the destructors free. */
    directory_recall_all();
    trim_threads();
    directory_for_each(shrink_depot, NULL);
    trim_threads();
    decay_hollow_all();
    pages_trim();
}

size_t trim_everything(void)
{
    size_t before = account_returned_by_caller;
    trim_free_runs();
    return account_returned_by_caller - before;
}
