#include "reclaim/trim.h"

#include "depot/directory.h"
#include "pages/account.h"
#include "pages/pages.h"
#include "slab/hollow.h"
#include "thread/outbox.h"
#include "thread/registry.h"

static void empty_thread(struct thread *thread, void *context)
{
    (void)context;
    if (thread->state == THREAD_SPARE || registry_dissolve_if_unused(thread))
        return;
    outbox_rob(&thread->outbox);
    thread_rob(thread, 0, SIZE_MAX);
}

void trim_threads(void)
{
    registry_for_each(empty_thread, NULL);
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
    pages_trim();
}

static void hollow_thread(struct thread *thread, void *context)
{
    (void)context;
    lock_acquire(&thread->lock);
    for (size_t i = 0; i < CLASS_COUNT; i++)
        hollow_out(&thread->shelves[i]);
    lock_release(&thread->lock);
}

size_t trim_everything(void)
{
    size_t before = account_returned_by_caller;
    trim_free_runs();
    registry_for_each(hollow_thread, NULL);
    return account_returned_by_caller - before;
}
