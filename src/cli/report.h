/* slabmalloc --report: reads a profile, names its addresses, and shows it as text or as a page. */
#ifndef CLI_REPORT_H
#define CLI_REPORT_H

#include "cli/heap_profile.h"

#include <stdio.h>

/* The flags' values; NULL if not given. */
struct report_request {
    const char *profile, *base, *measure, *top, *root, *page, *output;
    struct array skipped; /* patterns; a NULL follows the last */
};

struct report {
    const struct report_request *request;
    struct heap_profile profile;
    struct heap_profile base; /* all zeros without --base */
    /* The profile's traces less the base's, so their numbers may have wrapped below zero. They are
     * sorted by their callers. */
    struct array traces;
    struct array relatives;
    size_t top;
};

/* One list of sites, or one flame graph. */
struct view {
    const struct report *report;
    enum measure measure;
    bool is_of_losses; /* what has shrunk since the base */
};

/* Returns the command's exit status. */
int report_run(const struct report_request *request);

/* Version 1 has no peak. */
static inline enum measure report_first_measure(const struct report *report)
{
    bool has_peak = heap_profile_has_peak(&report->profile) &&
                    (!report->base.path || heap_profile_has_peak(&report->base));
    return has_peak ? MEASURE_PEAK : MEASURE_LIVE;
}

/* Negative for what has gone the other way. */
static inline int64_t view_signed(struct view view, uint64_t number)
{
    return (int64_t)(view.is_of_losses ? -number : number);
}

static inline int64_t view_bytes(struct view view, const struct trace *trace)
{
    return view_signed(view, trace->measures.of[view.measure].bytes);
}

/* ---- Functions' names (names.c) ---- */

/* Fills in each trace's calls. Warns of modules that are missing, or are another build. */
void names_find(struct heap_profile *profile, const struct report_request *request);

/* Whether this is a language's runtime or standard library, or is named like malloc. `function` is
 * demangled; `file` is its source and `module` its binary's name, and either may be empty. */
bool names_is_wrapper(const char *function, const char *file, const char *module);

/* A new string: the name without its template arguments, parameters and return type. */
char *names_bare(const char *function) __attribute__((returns_nonnull));

/* A name longer than `width` loses its parameters, or if that is not enough becomes bare. */
void names_print(FILE *out, const char *function, size_t width);

/* ---- The report in words, for the terminal and for the page (summary.c) ---- */

/* Such as "at the peak". */
const char *summary_measure_name(const struct heap_profile *profile, enum measure measure);

/* One line, without its end. */
void summary_print_title(FILE *out, const struct heap_profile *profile);

/* What a reader should know before trusting the numbers, in whole lines. */
void summary_print_notes(FILE *out, const struct report *report);

void summary_print_totals(FILE *out, const struct report *report);

/* These print nothing, or some lines and then an empty one. */
void summary_print_relatives(FILE *out, const struct report *report);
void summary_print_resident(FILE *out, struct view view);

void summary_print_sites(FILE *out, struct view view);

/* The order of report.traces. A list that ends comes after one that goes on. */
int summary_compare_callers(const struct trace *a, const struct trace *b);

/* ---- The report as one web page, which loads nothing (page.c) ---- */

/* How every page starts. */
#define PAGE_SIGNATURE "<!DOCTYPE html>\n<!-- slabmalloc --report -->\n"

/* `first` is the measure that shows when the page is opened. */
void page_print(FILE *out, const struct report *report, enum measure first);

#endif
