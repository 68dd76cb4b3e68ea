#include "diagnose/control/control.h"

#include "diagnose/blocks/modes.h"
#include "diagnose/blocks/sampler.h"
#include "diagnose/debug/poison.h"
#include "diagnose/debug/quarantine.h"
#include "diagnose/guard/guard.h"
#include "diagnose/leaks/leaks.h"
#include "diagnose/output/destination.h"
#include "diagnose/profile/dump.h"
#include "diagnose/stats/statistics.h"
#include "diagnose/walk/walk.h"
#include "os/loader/module.h"

static struct lock control_lock; /* held while following the options */

void control_follow_options(void)
{
    lock_acquire(&control_lock);
    modes_follow_options();
    bool has_report =
        option_get(OPTION_STATS) || option_get(OPTION_PROFILE_SIGNAL) || modes_have(MODE_RECORD);
    if (has_report || option_get(OPTION_OUTPUT) || option_get(OPTION_METRICS) ||
        modes_have(MODE_SAMPLE))
        destination_prepare(has_report);
    dump_follow_options();
    metrics_follow_options();
    triggers_follow_options();
    leaks_follow_options();
    if (modes_have(MODE_DEBUG))
        poison_watch_crashes();
    lock_release(&control_lock);
}

void control_finish(void)
{
    const struct checkpoint at_exit = {.name = "at exit"};
    quarantine_empty(&at_exit);
    if (modes_have(MODE_DEBUG))
        walk_check_all(&at_exit);
    if ((PEEK(guards_exist) || PEEK(headers_exist) || modes_any()) && !module_is_permanent())
        crash_handler_remove();
    if (option_get(OPTION_METRICS))
        metrics_write(at_exit.name);
    triggers_at_exit();
}

void control_restart_after_fork(void)
{
    crash_handler_restart_after_fork();
    poison_restart_after_fork();
    sampler_restart_after_fork();
    dump_restart_after_fork();
    triggers_restart_after_fork();
}

void control_for_each_lock(lock_step *step)
{
    step(&control_lock);
    metrics_for_each_lock(step);
    dump_for_each_lock(step);
    quarantine_for_each_lock(step);
    guard_for_each_lock(step);
    stacks_for_each_lock(step);
}
