/* The report as a web page: the heap over time, and for each measure a flame graph and the text. */
#include "cli/report.h"

#include <inttypes.h>

/* In pixels. The plot's width is the page's, so its x is in per cent. */
enum { PLOT_TOP = 22, PLOT_HEIGHT = 130, PLOT_BOTTOM = PLOT_TOP + PLOT_HEIGHT };

enum { MOST_TICKS = 8 };

static const char head[] = PAGE_SIGNATURE
    "<html lang=en>\n<meta charset=utf-8>\n"
    "<meta name=viewport content=\"width=device-width,initial-scale=1\">\n"
    "<meta http-equiv=Content-Security-Policy "
    "content=\"default-src 'none';style-src 'unsafe-inline';script-src 'unsafe-inline'\">\n"
    "<style>\n"
    ":root{color-scheme:light dark;--paper:#fff;--ink:#1f2328;--faint:#59636e;--rule:#d1d9e0}\n"
    "@media(prefers-color-scheme:dark){"
    ":root{--paper:#14171a;--ink:#e6e9ec;--faint:#9aa4ae;--rule:#3a424a}}\n"
    "body{max-width:1400px;margin:auto;padding:8px 24px 24px;background:var(--paper);"
    "color:var(--ink);font:14px/1.5 system-ui,sans-serif}\n"
    "h1{font-size:17px;overflow-wrap:anywhere}h2{font-size:15px;margin:16px 0 6px}\n"
    "p{color:var(--faint);margin:6px 0;white-space:pre-line}\n"
    "pre{font:12px/1.5 ui-monospace,monospace;overflow-x:auto}\n"
    ".chart{display:block;overflow:visible;margin-left:70px;width:calc(100% - 90px)}\n"
    "text{fill:var(--faint);font-size:12px}line{stroke:var(--rule)}\n"
    "path{fill:#f08a4b66;stroke:#d9631e;vector-effect:non-scaling-stroke}\n"
    "circle{fill:#d9631e}text.peak{fill:var(--ink)}\n"
    "[type=radio]{position:absolute;opacity:0}section{display:none}\n"
    "label{display:inline-block;margin:0 6px 6px 0;padding:4px 12px;border:1px solid var(--rule);"
    "border-radius:6px;cursor:pointer}\n"
    "input:checked+label{background:var(--ink);color:var(--paper)}\n"
    "input:focus-visible+label{outline:2px solid #d9631e}\n"
    "#show0:checked~#view0,#show1:checked~#view1,#show2:checked~#view2{display:block}\n"
    "#search{margin-right:8px;padding:4px 8px;font:inherit}\n"
    ".flame{max-height:min(70vh,640px);overflow:auto}\n"
    ".box{display:flex;flex-wrap:wrap;align-content:start;align-items:start}\n"
    ".box>span{box-sizing:border-box;width:100%;overflow:hidden;white-space:nowrap;"
    "text-overflow:ellipsis;text-indent:4px;font:12px/20px ui-monospace,monospace;color:#1a1a1a;"
    "background:hsl(var(--hue) 85% 72%);box-shadow:inset -1px -1px var(--paper);cursor:pointer;"
    "outline-offset:-2px}\n"
    ".box>.wrapper{background:#d3d6da}.box>.found{background:#c9a2f5}\n"
    ".box>span:hover{filter:brightness(.88)}\n"
    ".box.wide{width:100%!important}.box[hidden]{display:none}\n"
    "</style>\n";

/* The box that is zoomed in on, and those around it, take the full width. Boxes beside them are
 * hidden. So are those under a 200th of the width, which nobody could read or click. */
static const char script[] =
    "<script>\n"
    "/** @param {HTMLElement} chosen @returns {void} */\n"
    "function zoom(chosen) {\n"
    "  for (const box of chosen.closest('.flame').querySelectorAll('.box')) {\n"
    "    const isWide = box.classList.toggle('wide', box.contains(chosen));\n"
    "    const isThin = box.dataset.bytes * 200 < chosen.dataset.bytes;\n"
    "    box.hidden = !isWide && (isThin || !chosen.contains(box));\n"
    "  }\n"
    "}\n"
    "/** @param {Event} event @returns {void} */\n"
    "function choose(event) {\n"
    "  const label = event.target.closest('.box>span');\n"
    "  if (label) zoom(label.parentNode);\n"
    "}\n"
    "/** @returns {void} */\n"
    "function zoomOut() { document.querySelectorAll('.flame>.box').forEach(zoom); }\n"
    "addEventListener('click', choose);\n"
    "addEventListener('keydown', event => {\n"
    "  if (event.key == 'Enter') choose(event);\n"
    "  if (event.key == 'Escape') zoomOut();\n"
    "});\n"
    "document.getElementById('search').addEventListener('input', event => {\n"
    "  const text = event.target.value.toLowerCase();\n"
    "  for (const label of document.querySelectorAll('.box>span'))\n"
    "    label.classList.toggle('found', !!text && label.title.toLowerCase().includes(text));\n"
    "});\n"
    "zoomOut();\n"
    "</script>\n";

static ssize_t write_escaped(void *page, const char *text, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if (text[i] && strchr("<>&\"'", text[i]))
            fprintf(page, "&#%d;", text[i]);
        else
            fputc(text[i], page);
    }
    return (ssize_t)size;
}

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

/* ---- The flame graph ----
 *
 * A box for each function, as wide as its share of the bytes, with the boxes of the functions that
 * it calls inside and below it. */

/* Browsers stop nesting elements at 512. */
enum { DEPTH_LIMIT = 400 };

/* A box is left out below this part of the whole, which keeps the page small. */
enum { SMALLEST_SHARE = 5000 };

/* A longer name is shortened, except in the tooltip. */
enum { LABEL_WIDTH = 48 };

struct flame {
    FILE *out, *text;
    struct view view;
    uint64_t whole;
};

/* From red to yellow, and always the same for a name. */
static unsigned hue_of(const char *name)
{
    unsigned hash = 0;
    while (*name)
        hash = hash * 31 + (unsigned char)*name++;
    return 8 + hash % 44;
}

static void open_box(const struct flame *flame, const struct call *call, uint64_t bytes,
                     uint64_t outer_bytes)
{
    /* Rounded down, or the last box of a row could drop to the next. */
    double thousandths = (double)(uint64_t)((double)bytes / (double)outer_bytes * 100000);
    fprintf(flame->out,
            "<div class=box data-bytes=%" PRIu64 " style=\"width:%.3f%%;--hue:%u\">"
            "<span tabindex=0%s title=\"",
            bytes, thousandths / 1000, hue_of(call->function),
            call->is_wrapper ? " class=wrapper" : "");
    fprintf(flame->text, "%s: %s, %u%%", call->function, amount_of_bytes(bytes).text,
            amount_percent(bytes, flame->whole));
    fputs("\">", flame->out);
    names_print(flame->text, call->function, LABEL_WIDTH);
    fprintf(flame->out, " <small>%s</small></span>\n", amount_of_bytes(bytes).text);
}

/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_LIMIT bounds it */
static void print_inner_boxes(const struct flame *flame, const struct group *outer)
{
    struct array boxes = summary_divide(flame->view, outer);
    /* Back into the traces' order: by name, with a function's own bytes as a gap on the right. */
    array_sort(&boxes, array_by_address);
    for (size_t i = 0; i < boxes.count && outer->depth < DEPTH_LIMIT; i++) {
        const struct group *box = array_at(&boxes, i);
        const struct call *call = trace_caller_at(box->traces, outer->depth);
        uint64_t bytes = box->sum.bytes;
        if (!call || bytes <= flame->whole / SMALLEST_SHARE || bytes > outer->sum.bytes)
            continue;
        open_box(flame, call, bytes, outer->sum.bytes);
        print_inner_boxes(flame, box);
        fputs("</div>", flame->out);
    }
    array_dispose(&boxes);
}

static void print_flame(FILE *out, FILE *text, struct view view)
{
    struct flame flame = {out, text, view, 0};
    struct array traces = {.item_size = sizeof(struct trace)};
    for (size_t i = 0; i < view.report->traces.count; i++) {
        const struct trace *trace = array_at(&view.report->traces, i);
        if (view_bytes(view, trace) > 0) {
            /* The graph divides them from the other end of the stack. */
            ((struct trace *)command_push(&traces, trace))->callers = trace->calls;
            flame.whole += (uint64_t)view_bytes(view, trace);
        }
    }
    array_sort(&traces, summary_is_before);
    if (flame.whole) {
        const char *name = !view.report->base.path ? "all"
                           : view.is_of_losses     ? "all that shrank"
                                                   : "all that grew";
        fputs("<div class=flame>", out);
        open_box(&flame, &(struct call){name, "", true}, flame.whole, flame.whole);
        print_inner_boxes(&flame,
                          &(struct group){traces.items, traces.count, .sum.bytes = flame.whole});
        fputs("</div></div>\n", out);
    }
    array_dispose(&traces);
}

/* ---- The page ---- */

static void print_view(FILE *out, FILE *text, struct view view)
{
    print_flame(out, text, view);
    fputs("<pre>", out);
    if (!view.is_of_losses)
        summary_print_resident(text, view);
    summary_print_sites(text, view);
    fputs("</pre>\n", out);
}

static void print_views(FILE *out, FILE *text, const struct report *report, enum measure first)
{
    const struct heap_profile *profile = &report->profile;
    fputs("<h2>Who allocated it</h2>\n", out);
    for (enum measure measure = report_first_measure(report); measure < MEASURE_COUNT; measure++) {
        fprintf(out, "<input type=radio name=show id=show%u%s><label for=show%u>", measure,
                measure == first ? " checked" : "", measure);
        fprintf(text, "%s %s", amount_of_bytes(profile->sum.of[measure].bytes).text,
                summary_measure_name(profile, measure));
        fputs("</label>\n", out);
    }
    fputs("<input type=search id=search placeholder=\"Find a function\">\n"
          "<p>Callers are above the functions that they call. Click a box to zoom in, and the top "
          "one to zoom out.</p>\n",
          out);
    for (enum measure measure = report_first_measure(report); measure < MEASURE_COUNT; measure++) {
        fprintf(out, "<section id=view%u>\n", measure);
        print_view(out, text, (struct view){report, measure, false});
        if (report->base.path)
            print_view(out, text, (struct view){report, measure, true});
        fputs("</section>\n", out);
    }
}

void page_print(FILE *out, struct view first)
{
    const struct report *report = first.report;
    /* What goes to `text` is escaped, be it in an element or in a quoted attribute. It has no
     * buffer, so the two streams can be written in turn. */
    FILE *text = fopencookie(out, "w", (cookie_io_functions_t){.write = write_escaped});
    if (!text)
        command_exit_for_lack_of_memory();
    setvbuf(text, NULL, _IONBF, 0);
    fprintf(out, "%s<title>", head);
    summary_print_title(text, &report->profile);
    fputs("</title>\n<h1>", out);
    summary_print_title(text, &report->profile);
    fputs("</h1>\n<p>", out);
    summary_print_notes(text, report);
    fputs("</p>\n<pre>", out);
    summary_print_relatives(text, report);
    fputs("</pre>\n", out);
    print_history(out, &report->profile);
    print_views(out, text, report, first.measure);
    fprintf(out, "%s</html>\n", script);
    fclose(text);
}
