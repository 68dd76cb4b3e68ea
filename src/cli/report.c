#include "cli/report.h"

#include "cli/command.h"
#include "cli/naming.h"
#include "cli/page.h"
#include "cli/summary.h"
#include "options/spelling.h"
#include "os/file.h"
#include "os/memory.h"
#include "os/output.h"

#include <errno.h>
#include <stdlib.h>

/* MEASURE_COUNT, after a message, if it is none that the profile has. */
static enum measure choose_measure(const struct heap_profile *profile, const char *name)
{
    static const char *const names[MEASURE_COUNT] = {"peak", "live", "total"};
    if (!name && heap_profile_has_peak(profile))
        return MEASURE_PEAK;
    if (!name)
        return profile->sum.of[MEASURE_LIVE].bytes ? MEASURE_LIVE : MEASURE_TOTAL;
    enum measure measure = 0;
    while (measure < MEASURE_COUNT && !spelling_matches(span_of(name), names[measure]))
        measure++;
    if (measure == MEASURE_COUNT)
        os_warn("bad value '%s' for --show; expected peak, live or total", command_printable(name));
    if (measure == MEASURE_PEAK && !heap_profile_has_peak(profile)) {
        os_warn("a profile of version 1 does not record the peak; try --show live or total");
        return MEASURE_COUNT;
    }
    return measure;
}

static bool write_page(const char *path, const struct heap_profile *profile, enum measure measure)
{
    FILE *out = fopen(path, "we");
    if (out) {
        page_print(out, profile, measure);
        bool has_failed = ferror(out);
        if (fclose(out) == 0 && !has_failed)
            return true;
    }
    os_warn("cannot write %s: %s", path, strerror(errno));
    return false;
}

int report_run(const struct report_request *request)
{
    if (request->page && file_holds_other_than(request->page, PAGE_SIGNATURE)) {
        os_warn("%s exists and is not a page that --html wrote, so it stays as it is",
                request->page);
        return EXIT_USAGE;
    }
    struct heap_profile profile;
    os_memory_init();
    if (!heap_profile_read(request->profile, &profile))
        return EXIT_FAILURE;
    enum measure measure = choose_measure(&profile, request->measure);
    if (measure == MEASURE_COUNT)
        return EXIT_USAGE;
    naming_name_calls(&profile);
    if (request->page)
        return write_page(request->page, &profile, measure) ? EXIT_SUCCESS : EXIT_TROUBLE;
    summary_print_title(stdout, &profile);
    putchar('\n');
    summary_print_totals(stdout, &profile);
    summary_print_caveat(stdout, &profile);
    putchar('\n');
    summary_print_sites(stdout, &profile, measure);
    /* With no peak to show, what a program has freed is as likely to be the answer. */
    if (!request->measure && measure == MEASURE_LIVE) {
        putchar('\n');
        summary_print_sites(stdout, &profile, MEASURE_TOTAL);
    }
    return EXIT_SUCCESS;
}
