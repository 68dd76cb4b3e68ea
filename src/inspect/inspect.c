#include "inspect/inspect.h"

#include "inspect/destination.h"
#include "inspect/report.h"
#include "options/options.h"

void inspect_follow_options(void)
{
    if (option_get(OPTION_STATS) || option_get(OPTION_OUTPUT))
        destination_prepare();
}

void inspect_finish(void)
{
    if (option_get(OPTION_STATS)) {
        struct destination destination;
        destination_open(&destination);
        (option_get(OPTION_STATS) == STATS_JSON ? report_json : report_text)
            .process(&destination.out);
        destination_close(&destination);
    }
}

void inspect_for_each_lock(lock_step *step)
{
    destination_for_each_lock(step);
}
