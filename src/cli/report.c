#include "cli/report.h"

#include "cli/command.h"
#include "options/spelling.h"
#include "os/file.h"

#include <errno.h>
#include <stdlib.h>

enum { USUAL_TOP = 10 };

/* ---- The flags. Each call says what is wrong ---- */

static bool read_top(const char *text, size_t *top)
{
    struct span typed = span_trim(span_of(text ? text : ""));
    uint64_t number = USUAL_TOP;
    if (spelling_matches(typed, "all"))
        number = SIZE_MAX;
    else if (text && text_number(typed.start, span_size(typed), 10, &number) < span_size(typed))
        number = 0;
    if (!number)
        os_warn("bad value '%s' for --top; expected a number from 1 up, or all",
                command_printable(text));
    *top = number;
    return number != 0;
}

static bool check_report_paths(const struct report_request *request)
{
    const char *page = request->page;
    const char *output = request->output;
    char start[sizeof PROFILE_SIGNATURE] = "";
    if (output && !command_is_dash(output) && file_holds_other_than(output, "Heap profile"))
        file_read_start(output, start, sizeof start);
    if (page && !command_is_dash(page) && file_holds_other_than(page, PAGE_SIGNATURE))
        os_warn("%s exists and is not a page that --html wrote, so it stays as it is", page);
    else if (strcmp(start, PROFILE_SIGNATURE) == 0 || (output && launch_is_program(output)))
        os_warn("%s is a heap profile or a program, so it stays as it is", output);
    else if (request->root && !command_is_folder(request->root))
        os_warn("bad value '%s' for --root; expected a folder", command_printable(request->root));
    else if (command_is_dash(request->profile) && command_is_dash(request->base))
        os_warn("only one of the two profiles can come from standard input");
    else
        return true;
    return false;
}

/* Two profiles of one process differ in what is live. Two whole runs differ in their peaks. */
static enum measure usual_measure(const struct report *report)
{
    const struct heap_profile *profile = &report->profile;
    const struct heap_profile *base = &report->base;
    if (!base->path && !heap_profile_has_peak(profile))
        return profile->sum.of[MEASURE_LIVE].bytes ? MEASURE_LIVE : MEASURE_TOTAL;
    bool are_whole_runs =
        heap_profile_was_written(profile, "at exit") && heap_profile_was_written(base, "at exit");
    return !base->path || are_whole_runs ? MEASURE_PEAK : MEASURE_LIVE;
}

/* MEASURE_COUNT if it is none that the profiles have. */
static enum measure choose_measure(const struct report *report, const char *name)
{
    static const char *const names[MEASURE_COUNT] = {"peak", "live", "total"};
    if (!name)
        return usual_measure(report);
    enum measure measure = 0;
    while (measure < MEASURE_COUNT && !spelling_matches(span_of(name), names[measure]))
        measure++;
    if (measure == MEASURE_COUNT)
        os_warn("bad value '%s' for --show; expected peak, live or total", command_printable(name));
    if (measure < report_first_measure(report)) {
        os_warn("a profile of version 1 does not record the peak; try --show live or total");
        return MEASURE_COUNT;
    }
    return measure;
}

/* ---- The traces ---- */

static bool is_before_by_callers(const void *first, const void *second)
{
    return summary_compare_callers(first, second) < 0;
}

/* Addresses differ from run to run, so traces are matched by their names. */
static void subtract_base(struct report *report)
{
    names_find(&report->base, report->request);
    for (size_t i = 0; i < report->base.traces.count; i++) {
        struct trace *trace = command_push(&report->traces, array_at(&report->base.traces, i));
        for (struct estimate *at = trace->measures.of; at < trace->measures.of + MEASURE_COUNT;
             at++)
            *at = (struct estimate){-at->blocks, -at->bytes};
    }
    array_sort(&report->traces, is_before_by_callers);
    struct trace *traces = report->traces.items;
    size_t kept = 0;
    for (size_t i = 0; i < report->traces.count; i++) {
        if (kept && summary_compare_callers(&traces[kept - 1], &traces[i]) == 0)
            measures_add(&traces[kept - 1].measures, &traces[i].measures);
        else
            traces[kept++] = traces[i];
    }
    report->traces.count = kept;
}

/* ---- Writing ---- */

static void print_text(FILE *out, const struct report *report, enum measure measure)
{
    struct view view = {report, measure, false};
    summary_print_title(out, &report->profile);
    fputc('\n', out);
    summary_print_totals(out, report);
    summary_print_notes(out, report);
    fputc('\n', out);
    summary_print_relatives(out, report);
    summary_print_resident(out, view);
    summary_print_sites(out, view);
    if (report->base.path) {
        fputc('\n', out);
        summary_print_sites(out, (struct view){report, measure, true});
    } else if (!report->request->measure && measure == MEASURE_LIVE) {
        /* With no peak to show, what a program has freed is as likely to be the answer. */
        fputc('\n', out);
        summary_print_sites(out, (struct view){report, MEASURE_TOTAL, false});
    }
}

typedef void report_printer(FILE *out, const struct report *report, enum measure measure);

static bool print_to(const char *path, const char *mode, report_printer *print,
                     const struct report *report, enum measure measure)
{
    if (!path || command_is_dash(path)) {
        print(stdout, report, measure);
        return true;
    }
    FILE *out = fopen(path, mode);
    if (out) {
        print(out, report, measure);
        bool has_failed = ferror(out);
        if (fclose(out) == 0 && !has_failed)
            return true;
    }
    os_warn("cannot write %s: %s", path, strerror(errno));
    return false;
}

int report_run(const struct report_request *request)
{
    struct report report = {.request = request};
    if (!read_top(request->top, &report.top) || !check_report_paths(request))
        return EXIT_USAGE;
    if (!heap_profile_read(request->profile, &report.profile) ||
        (request->base && !heap_profile_read(request->base, &report.base)))
        return EXIT_FAILURE;
    enum measure measure = choose_measure(&report, request->measure);
    if (measure == MEASURE_COUNT)
        return EXIT_USAGE;
    report.relatives = heap_profile_find_relatives(&report.profile);
    if (heap_profile_was_written(&report.profile, PROFILE_AT_START) && !report.relatives.count) {
        os_warn("%s is empty: process %s has only just started, or was killed, crashed or called "
                "_exit while its heap was small",
                request->profile, report.profile.process ? report.profile.process : "?");
        return EXIT_FAILURE;
    }
    names_find(&report.profile, request);
    report.traces = report.profile.traces;
    array_sort(&report.traces, is_before_by_callers);
    if (request->base)
        subtract_base(&report);
    if (request->page && !print_to(request->page, "we", page_print, &report, measure))
        return EXIT_TROUBLE;
    if ((!request->page || request->output) &&
        !print_to(request->output, "ae", print_text, &report, measure))
        return EXIT_TROUBLE;
    return report.profile.is_cut_short || report.base.is_cut_short ? EXIT_FAILURE : EXIT_SUCCESS;
}
