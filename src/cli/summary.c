#include "cli/summary.h"

#include "base/text.h"
#include "cli/function_name.h"
#include "cli/ranking.h"

#include <inttypes.h>

/* Leaves room on a line for the file. */
enum { NAME_WIDTH = 64 };

/* Fewer samples than this give a standard error of more than a tenth. */
enum { ENOUGH_SAMPLES = 100 };

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

void summary_print_title(FILE *out, const struct heap_profile *profile)
{
    fputs("Heap profile", out);
    if (profile->process)
        fprintf(out, " of process %s", profile->process);
    if (profile->occasion)
        fprintf(out, ", written %s after %s", profile->occasion,
                amount_of_time(profile->time_ms).text);
}

void summary_print_caveat(FILE *out, const struct heap_profile *profile)
{
    if (!heap_profile_has_peak(profile))
        fputs("A profile of version 1 records neither the peak nor the heap over time.\n", out);
    else if (profile->interval > 1 &&
             profile->sum.of[MEASURE_PEAK].bytes / ENOUGH_SAMPLES < profile->interval)
        fprintf(out, "One sample stands for %s; a lower --profile-interval shows more.\n",
                amount_of_bytes(profile->interval).text);
}

void summary_print_totals(FILE *out, const struct heap_profile *profile)
{
    for (enum measure measure = 0; measure < MEASURE_COUNT; measure++) {
        struct estimate sum = profile->sum.of[measure];
        if (measure == MEASURE_PEAK && !heap_profile_has_peak(profile))
            continue;
        fprintf(out, "%11s %s, in %" PRIu64 " block%s", amount_of_bytes(sum.bytes).text,
                heap_profile_measure_name(profile, measure), sum.blocks, plural(sum.blocks));
        if (measure == MEASURE_PEAK)
            fprintf(out, ", after %s", amount_of_time(profile->peak_ms).text);
        fputc('\n', out);
    }
}

static void print_call(FILE *out, const struct call *call)
{
    function_name_print(out, call->function, NAME_WIDTH);
    if (call->place != call->function)
        fprintf(out, " at %s", call->place);
    fputc('\n', out);
}

static void print_share(FILE *out, struct estimate estimate, uint64_t whole)
{
    fprintf(out, "%11s %3u%%  ", amount_of_bytes(estimate.bytes).text,
            amount_percent(estimate.bytes, whole));
}

static void print_site(FILE *out, const struct site *site, enum measure measure, uint64_t whole)
{
    static const char indent[] = "                    ";
    const struct origin *origin = site->largest;
    print_share(out, site->estimate, whole);
    print_call(out, origin->calls[0]);
    fprintf(out, "%sin %" PRIu64 " block%s", indent, site->estimate.blocks,
            plural(site->estimate.blocks));
    if (origin->wrapper) {
        fputs(", through ", out);
        function_name_print(out, origin->wrapper->function, 0);
    }
    if (site->origin_count > 1)
        fprintf(out, "; the largest of %zu stacks has %s", site->origin_count,
                amount_of_bytes(origin->holdings.of[measure].bytes).text);
    fputc('\n', out);
    for (size_t i = 1, shown = 0; i < origin->call_count && shown < RANKING_CALLERS; i++) {
        if (origin->calls[i]->is_wrapper)
            continue;
        fprintf(out, "%scalled by ", indent);
        print_call(out, origin->calls[i]);
        shown++;
    }
}

void summary_print_sites(FILE *out, const struct heap_profile *profile, enum measure measure)
{
    struct ranking ranking = ranking_make(profile, measure);
    uint64_t whole = profile->sum.of[measure].bytes;
    fprintf(out, "Largest sites, %s:%s\n", heap_profile_measure_name(profile, measure),
            ranking.count ? "" : " none");
    for (size_t i = 0; i < ranking.count; i++)
        print_site(out, &ranking.sites[i], measure, whole);
    if (ranking.other_count) {
        print_share(out, ranking.others, whole);
        fprintf(out, "%zu other site%s\n", ranking.other_count, plural(ranking.other_count));
    }
}
