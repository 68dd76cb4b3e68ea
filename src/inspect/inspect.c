#include "inspect/inspect.h"

#include "debug/crashes.h"
#include "debug/last_check.h"
#include "debug/quarantine.h"
#include "os/crash.h"
#include "os/module.h"
#include "profile/profile.h"
#include "report/destination.h"
#include "stats/report.h"
#include "track/guard.h"
#include "track/modes.h"

static struct lock lock; /* held while following the options */

void inspect_follow_options(void)
{
    lock_acquire(&lock);
    modes_follow_options();
    bool has_report = option_get(OPTION_STATS) || modes_have(MODE_RECORD);
    if (has_report || option_get(OPTION_OUTPUT) || modes_have(MODE_SAMPLE))
        destination_prepare(has_report);
    profile_follow_options();
    if (modes_have(MODE_DEBUG))
        crashes_watch_patterns();
    lock_release(&lock);
}

void inspect_finish(void)
{
    last_check_run();
    if ((PEEK(guards_exist) || PEEK(labels_exist) || modes_any()) && !module_is_permanent())
        crash_stop_watching();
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
    guard_for_each_lock(step);
    stacks_for_each_lock(step);
}
