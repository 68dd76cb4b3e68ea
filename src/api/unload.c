/* The end of the allocator's life in a process. */
#include "api/runtime.h"
#include "core/thread/registry.h"
#include "diagnose/control/control.h"
#include "options/options.h"
#include "reclaim/background.h"

/* The archives may be part of a plugin, whose code is about to go. Allocation still works after
 * this, as it must when the process is exiting instead. The priority puts it after the other
 * destructors of a program that links an archive. */
__attribute__((destructor(101))) static void on_unload(void)
{
    /* A signal handler has called exit() from inside the allocator. The rest could deadlock. */
    if (lock_any_is_held()) {
        control_finish();
        return;
    }
    if (option_get(OPTION_BACKGROUND))
        background_stop();
    registry_shut_down();
    control_finish();
    leaks_at_exit();
}
