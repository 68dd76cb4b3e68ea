#include "diagnose/profile/format.h"

#include "diagnose/profile/profile.h"
#include "options/options.h"
#include "os/maps.h"

#include <inttypes.h>

#define ESTIMATE_FORMAT "%" PRIu64 ": %" PRIu64

static void write_columns(struct writer *out, const struct holdings *holdings)
{
    struct estimate live = holdings->of[MEASURE_LIVE];
    struct estimate total = holdings->of[MEASURE_TOTAL];
    writer_format(out, ESTIMATE_FORMAT " [" ESTIMATE_FORMAT "] @", live.blocks, live.bytes,
                  total.blocks, total.bytes);
}

static void write_heading(struct writer *out, const struct snapshot *snapshot, const char *occasion)
{
    struct holdings sum = {0};
    for (size_t i = 0; i < snapshot->site_count; i++) {
        struct holdings holdings;
        profile_read_site(i, &holdings);
        holdings_add(&sum, &holdings);
    }
    /* The last word tells pprof that the numbers need no scaling. */
    writer_format(out, PROFILE_SIGNATURE " ");
    write_columns(out, &sum);
    writer_format(out, " heapprofile\n# version %d\n# ", PROFILE_VERSION);
    writer_put_process(out);
    writer_format(out, "\n# written %s\n", occasion);
    writer_format(out, "# interval %" PRIu64 "\n", option_get(OPTION_PROFILE_INTERVAL));
    writer_format(out, "# time %" PRIu64 "\n", snapshot->now_ms);
    writer_format(out, "# peak_time %" PRIu64 "\n", snapshot->peak_ms);
    writer_format(out, "# history %" PRIu64 ":", snapshot->step_ms);
    for (size_t i = 0; i < snapshot->step_count; i++)
        writer_format(out, " %" PRIu64, snapshot->most_bytes[i]);
    writer_format(out, "\n");
}

static void write_site(struct writer *out, size_t index)
{
    struct holdings holdings;
    const struct stack *stack = profile_read_site(index, &holdings);
    write_columns(out, &holdings);
    /* pprof steps back into the call from every return address but the first. */
    for (size_t i = 0; i < stack->depth; i++)
        writer_format(out, " 0x%" PRIxPTR, stack->addresses[i] - (i == 0));
    writer_format(out, "\n");
    struct estimate peak = holdings.of[MEASURE_PEAK];
    if (peak.bytes)
        writer_format(out, "# peak " ESTIMATE_FORMAT "\n", peak.blocks, peak.bytes);
}

void format_write_profile(struct writer *out, const char *occasion)
{
    const struct snapshot *snapshot = profile_take_snapshot();
    write_heading(out, snapshot, occasion);
    for (size_t i = 0; i < snapshot->site_count; i++)
        write_site(out, i);
    writer_format(out, "\nMAPPED_LIBRARIES:\n");
    maps_copy(out);
    writer_format(out, "# end\n");
}
