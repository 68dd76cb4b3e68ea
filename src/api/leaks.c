/* The leak report. */
#include "api/leaks.h"

#include "api/runtime.h"
#include "leaks/leaks.h"
#include "os/module.h"
#include "report/destination.h"
#include "track/modes.h"

#include <slabmalloc.h>
#include <stdio.h>
#include <unistd.h>

/* The locks come first, so that no thread is halted while it holds one. */
static NOINLINE int survey_callers(struct array *suspects)
{
    runtime_freeze();
    int error = reach_survey(suspects, (uintptr_t)__builtin_frame_address(0));
    runtime_thaw();
    return error;
}

/* Returns the unreachable blocks, or minus an error number. */
static NOINLINE long report_leaks(struct writer *out)
{
    __builtin_unwind_init(); /* puts the callers' registers on the stack, where they are seen */
    struct array suspects = {.item_size = sizeof(struct suspect)};
    int error = survey_callers(&suspects);
    bool shows_all = option_get(OPTION_LEAKS) == LEAKS_ALL;
    long result = error ? -error : (long)leaks_write(out, &suspects, shows_all);
    array_dispose(&suspects);
    return result;
}

long slab_leaks_write(int fd)
{
    runtime_ensure();
    if (!modes_have(MODE_RECORD))
        return status_of(ENOTSUP);
    struct writer out = {.fd = fd};
    long leaks = report_leaks(&out);
    if (leaks < 0)
        return status_of((int)-leaks);
    return writer_flush(&out) ? leaks : status_of(out.error);
}

void leaks_at_exit(void)
{
    int status = (int)option_get(OPTION_LEAK_EXIT_CODE);
    if (!option_get(OPTION_LEAKS) && !status)
        return;
    struct destination destination;
    destination_open(&destination, destination_standard_error());
    long leaks = report_leaks(&destination.out);
    if (leaks < 0)
        writer_format(&destination.out, "slabmalloc: cannot look for leaks: %s\n",
                      leaks == -ENOMEM ? "out of memory" : "/proc is not readable");
    destination_close(&destination);
    /* A check that could not run must not pass for a clean one. */
    if (leaks && status && module_is_permanent()) {
        fflush(NULL);
        _exit(status);
    }
}
