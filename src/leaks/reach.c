#include "leaks/reach.h"

#include "cache/cache.h"
#include "os/file.h"
#include "os/halt.h"
#include "os/maps.h"
#include "pages/mapping.h"
#include "pages/pages.h"
#include "reclaim/trim.h"
#include "thread/registry.h"
#include "track/guard.h"
#include "track/label.h"
#include "track/walk.h"

#include <errno.h>
#include <fcntl.h>

/* In a root this large, steps of the second size are skipped if none of their pages is in RAM. It
 * is likely to be a runtime's reserve, and reading it would take minutes. */
#define VAST_SIZE (256 * MIB)
#define VAST_STEP (1 * MIB)

/* A mapping this large is a sanitizer's shadow, and even asking about its pages takes minutes. */
#define SHADOW_SIZE (256 * GIB)

struct extent {
    uintptr_t start, end;
};

struct listed_run {
    uintptr_t start;
    struct run *run;
};

struct survey {
    struct array *suspects; /* in ascending order */
    struct array runs;      /* likewise */
    struct array roots;     /* extents within the heap */
    struct array barred;    /* extents outside the segments that are no roots, in order */
    struct suspect *to_scan;
    uintptr_t stack_pointer;
    int memory_fd;       /* reads what is protected; a process that changed its user has none */
    bool accepts_labels; /* a halted thread may be in this layer, with no address but the label's */
};

/* ---- Listing the blocks ---- */

static void add_extent(struct array *extents, const void *start, size_t size)
{
    if (size)
        array_push(extents, &(struct extent){(uintptr_t)start, (uintptr_t)start + size});
}

/* Lent memory is scanned as what it was before: a variable, a mapping, or a block. */
static void list_run(struct run *run, void *context)
{
    struct survey *survey = context;
    if (run->state != RUN_FOREIGN)
        array_push(&survey->runs, &(struct listed_run){(uintptr_t)run->start, run});
    if (run->state == RUN_MAPPING)
        add_extent(&survey->barred, run->start, run_size(run));
}

static void list_block(struct survey *survey, struct slab *slab, size_t index)
{
    struct tracked tracked;
    const struct label *label = &tracked.label;
    bool is_live = walk_is_live(slab, index);
    bool is_cached = (slab_tag(slab) & TAG_DEPOT) && cache_of(depot_of(slab));
    bool is_constructed = is_cached && PEEK(slab->states[index]) != OBJECT_RAW;
    /* A raw object that has left its slab is in its constructor's hands. */
    if (is_cached && !is_constructed && !bitmap_test(slab->free_bits, index))
        add_extent(&survey->roots, slab_block(slab, index), slab_block_size(slab));
    if (!is_live && !is_constructed)
        return;
    if (!walk_read_label(slab, index, &tracked))
        add_extent(&survey->roots, tracked.block, slab_block_size(slab));
    else if (!(label->flags & LABEL_FREED) && label->allocated_by)
        array_push(survey->suspects, &(struct suspect){.block = (uintptr_t)tracked.block,
                                                       .size = label->size,
                                                       .offset = label->offset,
                                                       .allocated_by = label->allocated_by});
    else if (!(label->flags & LABEL_FREED) || is_constructed)
        add_extent(&survey->roots, tracked_address(&tracked), label->size);
}

static void list_blocks(struct survey *survey, struct run *run)
{
    struct slab *slab = (struct slab *)run;
    if (slab_tag(slab) >= TAG_END) {
        add_extent(&survey->roots, run->start, run_size(run)); /* a pool's slab of no class */
        return;
    }
    for (size_t i = 0; i < walk_block_count(slab); i++)
        list_block(survey, slab, i);
}

/* Old entries stay in a bin's slots, and may point into whatever has that memory now. */
static void bar_bins(struct thread *thread, void *context)
{
    struct survey *survey = context;
    for (size_t i = 0; i <= thread_bin_count(thread); i++) {
        struct bin *bin =
            i < thread_bin_count(thread) ? thread_bin(thread, i) : &thread->outbox.bin;
        add_extent(&survey->barred, bin->slots, bin->allocated * sizeof(void *));
    }
}

static void list_guarded(const struct tracked *tracked, void *suspects)
{
    array_push(suspects, &(struct suspect){.block = (uintptr_t)tracked->block,
                                           .size = tracked->label.size,
                                           .allocated_by = tracked->label.allocated_by});
}

static void bar_area(struct range area, void *barred)
{
    add_extent(barred, area.start, range_size(area));
}

static bool list_everything(struct survey *survey)
{
    pages_for_each_run(list_run, survey);
    array_sort(&survey->runs, array_by_address);
    for (size_t i = 0; i < survey->runs.count; i++)
        list_blocks(survey, ((struct listed_run *)array_at(&survey->runs, i))->run);
    if (PEEK(guards_exist)) {
        guard_for_each_block(list_guarded, survey->suspects);
        array_sort(survey->suspects, array_by_address);
        guard_for_each_area(bar_area, &survey->barred);
    }
    registry_for_each(bar_bins, survey);
    add_extent(&survey->barred, survey->suspects->items, survey->suspects->mapped);
    add_extent(&survey->barred, survey->runs.items, survey->runs.mapped);
    add_extent(&survey->barred, survey->roots.items, survey->roots.mapped);
    array_sort(&survey->barred, array_by_address);
    return !survey->runs.has_failed && !survey->suspects->has_failed && !survey->roots.has_failed &&
           !survey->barred.has_failed;
}

/* ---- Scanning ---- */

__attribute__((no_sanitize("address", "thread"))) static void
scan_words(struct survey *survey, const uintptr_t *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uintptr_t word = words[i];
        struct suspect *suspect = word ? array_find_floor(survey->suspects, word) : NULL;
        if (!suspect || suspect->is_reached)
            continue;
        if (word - (suspect->block + suspect->offset) < max_size(suspect->size, 1) ||
            (survey->accepts_labels && word == suspect->block)) {
            suspect->is_reached = true;
            suspect->next_to_scan = survey->to_scan;
            survey->to_scan = suspect;
        }
    }
}

static void scan_with_care(struct survey *survey, uintptr_t start, uintptr_t end)
{
    uintptr_t words[SMALLEST_PAGE_SIZE / sizeof(uintptr_t)];
    for (uintptr_t stop; start < end; start = stop) {
        stop = min_size(round_up(start + 1, sizeof words), end);
        if (survey->memory_fd < 0) {
            if (maps_is_readable(start))
                scan_words(survey, (const uintptr_t *)start, (stop - start) / sizeof *words);
            continue;
        }
        long size = file_read_at(survey->memory_fd, words, stop - start, start);
        scan_words(survey, words, size > 0 ? (size_t)size / sizeof *words : 0);
    }
}

static void scan(struct survey *survey, uintptr_t start, uintptr_t end, bool is_vast)
{
    for (uintptr_t stop; start < end; start = stop) {
        stop = min_size(round_up(start + 1, VAST_STEP), end);
        if (!is_vast || stop - start < VAST_STEP || os_resident_bytes((void *)start, VAST_STEP))
            scan_with_care(survey, start, stop);
    }
}

/* A program can protect only a block that has a whole page. */
static void scan_block(struct survey *survey, uintptr_t start, size_t size)
{
    uintptr_t end = start + size;
    start = round_up(start, sizeof(uintptr_t));
    if (size < SMALLEST_PAGE_SIZE)
        scan_words(survey, (const uintptr_t *)start, excess_over(end, start) / sizeof(uintptr_t));
    else
        scan(survey, start, end, size >= VAST_SIZE);
}

/* The kernel may have merged a mapping of ours with its neighbours. */
static void scan_outside_heap(struct survey *survey, uintptr_t start, uintptr_t end)
{
    const struct extent *first = survey->barred.items;
    const struct extent *barred = array_find_floor(&survey->barred, start);
    bool is_vast = end - start >= VAST_SIZE;
    barred = barred ? barred : first;
    for (uintptr_t stop; start < end; start = stop) {
        while (barred < first + survey->barred.count && barred->end <= start)
            barred++;
        uintptr_t bar_start = barred < first + survey->barred.count ? barred->start : end;
        const char *at = (const char *)start;
        if (segment_exists(at) && at < segment_around(at)->data.end) {
            stop = (uintptr_t)segment_around(at)->data.end;
        } else if (bar_start <= start) {
            stop = barred->end;
        } else {
            stop = min_size(min_size(round_up(start + 1, SEGMENT_SIZE), bar_start), end);
            scan(survey, start, stop, is_vast);
        }
    }
}

/* What lies below a stack pointer is stale, and would hide leaks. */
static void scan_mapping(const struct map_entry *entry, void *context)
{
    struct survey *survey = context;
    if (!entry->is_private_data || entry->end - entry->start >= SHADOW_SIZE)
        return;
    uintptr_t lowest = halt_lowest_stack_pointer(entry->start, entry->end);
    survey->accepts_labels = lowest < entry->end;
    if (survey->stack_pointer >= entry->start)
        lowest = min_size(lowest, survey->stack_pointer);
    scan_outside_heap(survey, entry->is_stack && lowest < entry->end ? lowest : entry->start,
                      entry->end);
    survey->accepts_labels = false;
}

static int scan_everything(struct survey *survey)
{
    survey->memory_fd = file_open("/proc/thread-self/mem", O_RDONLY);
    int error = maps_for_each(scan_mapping, survey);
    for (size_t i = 0; i < survey->roots.count; i++) {
        const struct extent *root = array_at(&survey->roots, i);
        scan_block(survey, root->start, root->end - root->start);
    }
    for (const struct suspect *suspect; (suspect = survey->to_scan);) {
        survey->to_scan = suspect->next_to_scan;
        scan_block(survey, suspect->block + suspect->offset, suspect->size);
    }
    if (survey->memory_fd >= 0)
        file_close(survey->memory_fd);
    return error;
}

int reach_survey(struct array *suspects, uintptr_t stack_pointer)
{
    struct survey survey = {.suspects = suspects,
                            .runs = {.item_size = sizeof(struct listed_run)},
                            .roots = {.item_size = sizeof(struct extent)},
                            .barred = {.item_size = sizeof(struct extent)},
                            .stack_pointer = stack_pointer};
    trim_threads();
    mapping_trim(); /* what is kept of freed mappings would pass for the program's own data */
    halt_others();
    int error = list_everything(&survey) ? scan_everything(&survey) : ENOMEM;
    halt_release();
    array_dispose(&survey.runs);
    array_dispose(&survey.roots);
    array_dispose(&survey.barred);
    return error;
}
