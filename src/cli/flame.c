#include "cli/flame.h"

#include "base/text.h"
#include "cli/function_name.h"
#include "cli/html.h"
#include "cli/ranking.h"

#include <string.h>

/* Browsers stop nesting elements at 512. */
enum { DEPTH_LIMIT = 400 };

/* A box is left out below this part of the whole, which keeps the page small. */
enum { SMALLEST_SHARE = 5000 };

/* A longer name is shortened, except in the tooltip. */
enum { LABEL_WIDTH = 48 };

/* Zooming needs no script: the box that has the focus, and those around it, take the full width. */
const char flame_style[] =
    ".box{display:flex;flex-wrap:wrap;align-content:start;align-items:start;outline:0}\n"
    ".box>span{box-sizing:border-box;width:100%;overflow:hidden;white-space:nowrap;"
    "text-overflow:ellipsis;text-indent:4px;font:12px/20px ui-monospace,monospace;color:#1a1a1a;"
    "background:hsl(var(--hue) 85% 72%);box-shadow:inset -1px -1px var(--paper);cursor:pointer}\n"
    ".box>.wrapper{background:#d3d6da}\n"
    ".box>span:hover,.box:focus>span{filter:brightness(.88)}\n"
    ".box:focus-within{width:100%!important}\n"
    ".box:focus-within:not(:focus)>.box:not(:focus-within){display:none}\n";

struct flame {
    FILE *out, *text;
    enum measure measure;
    uint64_t whole;
};

/* Origins that agree in their outermost `depth` calls. */
struct box {
    const struct origin **origins;
    size_t count, depth;
    uint64_t bytes;
};

/* Counts from the outermost; NULL beyond the last. */
static const struct call *call_at(const struct origin *origin, size_t depth)
{
    return depth < origin->call_count ? origin->calls[origin->call_count - 1 - depth] : NULL;
}

/* A stack that has ended comes last, which leaves a function's own bytes as a gap on the right. */
static int compare_calls(const struct call *a, const struct call *b)
{
    return a && b ? strcmp(a->function, b->function) : !a - !b;
}

static bool is_before_by_calls(const void *first, const void *second)
{
    const struct origin *a = *(struct origin *const *)first;
    const struct origin *b = *(struct origin *const *)second;
    int order = 0;
    for (size_t depth = 0; !order && depth <= a->call_count; depth++)
        order = compare_calls(call_at(a, depth), call_at(b, depth));
    return order < 0;
}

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
            "<div class=box tabindex=0 style=\"width:%.3f%%;--hue:%u\"><span%s title=\"",
            thousandths / 1000, hue_of(call->function), call->is_wrapper ? " class=wrapper" : "");
    fprintf(flame->text, "%s: %s, %u%%", call->function, amount_of_bytes(bytes).text,
            amount_percent(bytes, flame->whole));
    fputs("\">", flame->out);
    function_name_print(flame->text, call->function, LABEL_WIDTH);
    fprintf(flame->out, " <small>%s</small></span>\n", amount_of_bytes(bytes).text);
}

/* NOLINTNEXTLINE(misc-no-recursion): DEPTH_LIMIT bounds it */
static void print_inner_boxes(const struct flame *flame, struct box outer)
{
    const struct origin **end = outer.origins + outer.count;
    for (const struct origin **next = outer.origins; next < end && outer.depth < DEPTH_LIMIT;) {
        const struct call *call = call_at(*next, outer.depth);
        struct box box = {.origins = next, .depth = outer.depth + 1};
        for (; next < end && compare_calls(call_at(*next, outer.depth), call) == 0; next++) {
            box.bytes += (*next)->holdings.of[flame->measure].bytes;
            box.count++;
        }
        if (!call || box.bytes <= flame->whole / SMALLEST_SHARE || box.bytes > outer.bytes)
            continue;
        open_box(flame, call, box.bytes, outer.bytes);
        print_inner_boxes(flame, box);
        fputs("</div>", flame->out);
    }
}

void flame_print(FILE *out, const struct heap_profile *profile, enum measure measure)
{
    uint64_t whole = profile->sum.of[measure].bytes;
    if (!whole)
        return;
    struct flame flame = {out, html_open_text(out), measure, whole};
    struct array origins = ranking_list_origins(profile, measure);
    array_sort(&origins, is_before_by_calls);
    open_box(&flame, &(struct call){.function = "all", .is_wrapper = true}, whole, whole);
    print_inner_boxes(&flame, (struct box){origins.items, origins.count, 0, whole});
    fputs("</div>\n", out);
    array_dispose(&origins);
    fclose(flame.text);
}
