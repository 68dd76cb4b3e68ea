#include "inspect/inspect.h"

#include "inspect/destination.h"
#include "inspect/guard.h"
#include "inspect/modes.h"
#include "inspect/profile.h"
#include "inspect/quarantine.h"
#include "inspect/report.h"
#include "inspect/walk.h"
#include "pages/pages.h"
#include "thread/registry.h"

static struct lock lock; /* held while following the options */

void inspect_follow_options(void)
{
    lock_acquire(&lock);
    modes_follow_options();
    bool has_report = option_get(OPTION_STATS) || modes_have(MODE_RECORD);
    if (has_report || option_get(OPTION_OUTPUT) || modes_have(MODE_SAMPLE))
        destination_prepare(has_report);
    profile_follow_options();
    lock_release(&lock);
}

/* A pool's block that was never handed out may hold what a cache left there. */
static void check_run(struct run *run, void *occasion)
{
    struct slab *slab = (struct slab *)run;
    if (slab_tag(slab) >= TAG_END)
        return;
    bool is_depot = slab_tag(slab) & TAG_DEPOT;
    unsigned kind = is_depot && cache_of(depot_of(slab)) ? LABEL_KEEPS_STATE : 0;
    for (size_t i = 0; i < walk_block_count(slab); i++) {
        struct tracked tracked;
        bool is_used = is_depot ? PEEK(slab->states[i]) != OBJECT_RAW : walk_is_live(slab, i);
        if (is_used && walk_read_label(slab, i, &tracked) &&
            (tracked.label.flags & ~(unsigned)LABEL_FREED) == (LABEL_GUARDED | kind))
            guard_check(&tracked, occasion);
    }
}

static void check_at_exit(void)
{
    struct occasion occasion = {"at exit", NULL};
    quarantine_empty(&occasion);
    /* Another thread could free or reuse a block in the middle of its check. */
    if (modes_have(MODE_GUARD) && registry_running_count() <= thread_is_attached(this_thread))
        pages_for_each_run(check_run, &occasion);
}

void inspect_finish(void)
{
    check_at_exit();
    if (option_get(OPTION_STATS)) {
        struct destination destination;
        destination_open(&destination, destination_standard_error());
        (option_get(OPTION_STATS) == STATS_JSON ? report_json : report_text)
            .process(&destination.out);
        destination_close(&destination);
    }
    profile_finish();
}

void inspect_for_each_lock(lock_step *step)
{
    step(&lock);
    quarantine_for_each_lock(step);
    stacks_for_each_lock(step);
}
