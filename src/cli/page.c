#include "cli/page.h"

#include "base/text.h"
#include "cli/flame.h"
#include "cli/html.h"
#include "cli/summary.h"

/* In pixels. The plot's width is the page's, so its x is in per cent. */
enum { PLOT_TOP = 22, PLOT_HEIGHT = 130, PLOT_BOTTOM = PLOT_TOP + PLOT_HEIGHT };

enum { MOST_TICKS = 8 };

static const char head[] = PAGE_SIGNATURE
    "<html lang=en>\n<meta charset=utf-8>\n"
    "<meta name=viewport content=\"width=device-width,initial-scale=1\">\n"
    "<meta http-equiv=Content-Security-Policy "
    "content=\"default-src 'none';style-src 'unsafe-inline'\">\n"
    "<style>\n"
    ":root{color-scheme:light dark;--paper:#fff;--ink:#1f2328;--faint:#59636e;--rule:#d1d9e0}\n"
    "@media(prefers-color-scheme:dark){"
    ":root{--paper:#14171a;--ink:#e6e9ec;--faint:#9aa4ae;--rule:#3a424a}}\n"
    "body{max-width:1400px;margin:auto;padding:8px 24px 24px;background:var(--paper);"
    "color:var(--ink);font:14px/1.5 system-ui,sans-serif}\n"
    "h1{font-size:20px;overflow-wrap:anywhere}h2{font-size:15px;margin:16px 0 6px}\n"
    "p{color:var(--faint);margin:6px 0}\n"
    "pre{font:12px/1.5 ui-monospace,monospace;overflow-x:auto}\n"
    ".chart{display:block;overflow:visible;margin-left:70px;width:calc(100% - 90px)}\n"
    "text{fill:var(--faint);font-size:12px}line{stroke:var(--rule)}\n"
    "path{fill:#f08a4b66;stroke:#d9631e;vector-effect:non-scaling-stroke}\n"
    "circle{fill:#d9631e}text.peak{fill:var(--ink)}\n"
    "input{position:absolute;opacity:0}section{display:none}\n"
    "label{display:inline-block;margin:0 6px 6px 0;padding:4px 12px;border:1px solid var(--rule);"
    "border-radius:6px;cursor:pointer}\n"
    "input:checked+label{background:var(--ink);color:var(--paper)}\n"
    "input:focus-visible+label{outline:2px solid #d9631e}\n"
    "#show0:checked~#view0,#show1:checked~#view1,#show2:checked~#view2{display:block}\n";

/* ---- The heap over time ---- */

/* The least power of two of which four reach the top. */
static uint64_t byte_tick_for(uint64_t top)
{
    uint64_t tick = 1;
    while (tick < top / 4)
        tick *= 2;
    return tick;
}

/* 1, 2 or 5 times a power of ten. */
static uint64_t time_tick_for(uint64_t end_ms)
{
    uint64_t tick = 1;
    for (size_t i = 0; tick < end_ms / MOST_TICKS; i++)
        tick = i % 3 == 1 ? tick / 2 * 5 : tick * 2;
    return tick;
}

static void print_axes(FILE *out, uint64_t top, uint64_t end_ms)
{
    for (uint64_t bytes = 0; bytes <= top; bytes += byte_tick_for(top)) {
        double y = PLOT_BOTTOM - (double)bytes / (double)top * PLOT_HEIGHT;
        fprintf(out,
                "<line x2=100%% y1=%.1f y2=%.1f /><text x=-6 y=%.1f text-anchor=end>%s</text>\n", y,
                y, y + 4, amount_of_bytes(bytes).text);
    }
    for (uint64_t ms = 0; ms <= end_ms; ms += time_tick_for(end_ms))
        fprintf(out, "<text x=%.2f%% y=%d text-anchor=middle>%s</text>\n",
                (double)ms / (double)end_ms * 100, PLOT_BOTTOM + 16, amount_of_time(ms).text);
}

static void print_history(FILE *out, const struct heap_profile *profile)
{
    const uint64_t *history = profile->history.items;
    size_t steps = profile->history.count;
    uint64_t end_ms = profile->time_ms + 1;
    uint64_t peak = 0;
    for (size_t i = 0; i < steps; i++)
        peak = max_size(peak, history[i]);
    if (!peak)
        return;
    fprintf(out, "<h2>The heap over time</h2>\n<svg class=chart height=%d>\n", PLOT_BOTTOM + 22);
    print_axes(out, peak, end_ms);
    fprintf(out,
            "<svg y=%d width=100%% height=%d viewBox=\"0 0 1000 1000\" preserveAspectRatio=none>"
            "<path d=\"M0 1000",
            PLOT_TOP, PLOT_HEIGHT);
    for (size_t i = 0; i < steps; i++)
        fprintf(out, "V%.1fH%.1f", 1000 - (double)history[i] / (double)peak * 1000,
                (double)(i + 1) * (double)profile->step_ms / (double)end_ms * 1000);
    double x = (double)profile->peak_ms / (double)end_ms * 100;
    fprintf(out,
            "V1000\"/></svg>\n<circle cx=%.2f%% cy=%d r=4 />"
            "<text class=peak x=%.2f%% y=%d text-anchor=%s>peak, %s</text></svg>\n",
            x, PLOT_TOP, x, PLOT_TOP - 9, x < 50 ? "start" : "end", amount_of_bytes(peak).text);
}

/* ---- The page ---- */

static void print_views(FILE *out, FILE *text, const struct heap_profile *profile,
                        enum measure first)
{
    enum measure start = heap_profile_has_peak(profile) ? MEASURE_PEAK : MEASURE_LIVE;
    fputs("<h2>Who allocated it</h2>\n", out);
    for (enum measure measure = start; measure < MEASURE_COUNT; measure++) {
        fprintf(out, "<input type=radio name=show id=show%u%s><label for=show%u>", measure,
                measure == first ? " checked" : "", measure);
        fprintf(text, "%s %s", amount_of_bytes(profile->sum.of[measure].bytes).text,
                heap_profile_measure_name(profile, measure));
        fputs("</label>\n", out);
    }
    fputs("<p>Callers are above the functions that they call. Click a box to zoom in, and the top "
          "one to zoom out.</p>\n",
          out);
    for (enum measure measure = start; measure < MEASURE_COUNT; measure++) {
        fprintf(out, "<section id=view%u>\n", measure);
        flame_print(out, profile, measure);
        fputs("<pre>", out);
        summary_print_sites(text, profile, measure);
        fputs("</pre></section>\n", out);
    }
}

void page_print(FILE *out, const struct heap_profile *profile, enum measure first)
{
    FILE *text = html_open_text(out);
    fprintf(out, "%s%s</style>\n<title>", head, flame_style);
    summary_print_title(text, profile);
    fputs("</title>\n<h1>", out);
    summary_print_title(text, profile);
    fputs("</h1>\n<p>", out);
    summary_print_caveat(text, profile);
    fputs("</p>\n", out);
    print_history(out, profile);
    print_views(out, text, profile, first);
    fputs("</html>\n", out);
    fclose(text);
}
