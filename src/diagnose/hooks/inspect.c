#include "diagnose/hooks/inspect.h"

#include "diagnose/blocks/modes.h"
#include "diagnose/debug/crash.h"
#include "diagnose/debug/crashes.h"
#include "diagnose/debug/last_check.h"
#include "diagnose/debug/quarantine.h"
#include "diagnose/guard/guard.h"
#include "diagnose/hooks/occasions.h"
#include "diagnose/leaks/leaks.h"
#include "diagnose/output/destination.h"
#include "diagnose/profile/dump.h"
#include "os/loader/module.h"

static struct lock inspect_lock; /* held while following the options */

void inspect_follow_options(void)
{
    lock_acquire(&inspect_lock);
    modes_follow_options();
    bool has_report =
        option_get(OPTION_STATS) || option_get(OPTION_PROFILE_SIGNAL) || modes_have(MODE_RECORD);
    if (has_report || option_get(OPTION_OUTPUT) || modes_have(MODE_SAMPLE))
        destination_prepare(has_report);
    dump_follow_options();
    occasions_follow_options();
    leaks_follow_options();
    if (modes_have(MODE_DEBUG))
        crashes_watch_patterns();
    lock_release(&inspect_lock);
}

void inspect_finish(void)
{
    last_check_run();
    if ((PEEK(guards_exist) || PEEK(labels_exist) || modes_any()) && !module_is_permanent())
        crash_stop_watching();
    occasions_at_exit();
}

void inspect_restart_after_fork(void)
{
    crashes_restart_after_fork();
    occasions_restart_after_fork();
}

void inspect_for_each_lock(lock_step *step)
{
    step(&inspect_lock);
    dump_for_each_lock(step);
    quarantine_for_each_lock(step);
    guard_for_each_lock(step);
    stacks_for_each_lock(step);
}
