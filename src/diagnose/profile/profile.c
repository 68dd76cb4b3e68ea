/* A growing heap reaches a new peak with every sample, so the sites cannot be copied each time.
 * The peaks are numbered instead, and a site saves what it held just before it first changes after
 * one. A site that has not changed since the latest peak still holds what it held then. */
#include "diagnose/profile/profile.h"

#include "os/array.h"

/* A sample stands for a fractional number of blocks. Sites count them in these parts. */
enum { BLOCK_PARTS = 256 };

struct site {
    struct measures now;   /* its MEASURE_PEAK is of the peak numbered `peak_number` */
    struct measures noted; /* for the snapshot */
    uint64_t peak_number;
    const struct stack *stack;
};

static struct lock profile_lock; /* guards the rest, and each stack's `site` */
static struct array sites = {.item_size = sizeof(struct site)};
static struct array profiled_modules = {.item_size = sizeof(struct profiled_module)};
static uint64_t peak_number, profile_start_ms;
static uint64_t refresh_bytes = UINT64_MAX, refresh_ms = UINT64_MAX;
static struct snapshot history, noted;

/* ---- Time ---- */

static void double_steps(void)
{
    for (size_t i = 0; i < HISTORY_STEPS / 2; i++)
        history.most_bytes[i] = max_size(history.most_bytes[2 * i], history.most_bytes[2 * i + 1]);
    history.step_count = HISTORY_STEPS / 2;
    history.step_ms *= 2;
}

/* The heap has had its present size in all the steps that have begun since the last sample. */
static void advance_history(void)
{
    if (!history.step_ms) {
        profile_start_ms = os_now_ms();
        history.step_ms = history.step_count = 1;
    }
    history.now_ms = excess_over(os_now_ms(), profile_start_ms);
    while (history.now_ms >= history.step_count * history.step_ms) {
        if (history.step_count == HISTORY_STEPS)
            double_steps();
        else
            history.most_bytes[history.step_count++] = history.live_bytes;
    }
}

static bool has_come_due(void)
{
    return history.peak_bytes >= refresh_bytes || history.now_ms >= refresh_ms;
}

void profile_set_due(uint64_t peak_bytes, uint64_t time_ms)
{
    lock_acquire(&profile_lock);
    refresh_bytes = peak_bytes;
    refresh_ms = time_ms;
    lock_release(&profile_lock);
}

void profile_postpone(uint64_t pause_ms)
{
    advance_history();
    refresh_ms = max_size(refresh_ms, history.now_ms + pause_ms);
}

/* ---- Modules ---- */

/* A library takes the entry of one that was unloaded from its place. */
static void remember_module(const struct profiled_module *module)
{
    struct profiled_module *known = profiled_modules.items;
    size_t i = 0;
    while (i < profiled_modules.count && known[i].start != module->start)
        i++;
    if (i < profiled_modules.count)
        known[i] = *module;
    else
        array_push(&profiled_modules, module);
}

/* Build ids are read while the stack is running, since none of its modules can be unloaded then.
 * Finding a module may take the loader's lock, so ours is not held meanwhile. */
static void remember_modules_of(const struct stack *stack)
{
    struct module module = {0};
    for (size_t i = 0; i < stack->depth; i++) {
        uintptr_t code = stack->addresses[i] - 1;
        if (module_contains(&module, code) || !module_find(code, &module))
            continue;
        struct profiled_module found = {module.start, code, module_id(&module)};
        lock_acquire(&profile_lock);
        if (found.id.text[0])
            remember_module(&found);
        lock_release(&profile_lock);
    }
}

bool profile_read_module(size_t index, struct profiled_module *module)
{
    lock_acquire(&profile_lock);
    bool is_there = index < profiled_modules.count;
    if (is_there)
        *module = *(struct profiled_module *)array_at(&profiled_modules, index);
    lock_release(&profile_lock);
    return is_there;
}

/* ---- Counting ---- */

static void catch_up_with_peak(struct site *site)
{
    if (site->peak_number != peak_number)
        site->now.of[MEASURE_PEAK] = site->now.of[MEASURE_LIVE];
    site->peak_number = peak_number;
}

/* Makes the site ready to change. NULL if there is no memory for it. */
static struct site *site_for(const struct block_header *header)
{
    struct stack *stack = stacks_get(header->allocated_by);
    if (!stack->site && array_push(&sites, &(struct site){.stack = stack}))
        stack->site = sites.count;
    if (!stack->site)
        return NULL;
    struct site *site = array_at(&sites, stack->site - 1);
    catch_up_with_peak(site);
    advance_history();
    return site;
}

static struct estimate estimate_for(const struct block_header *header)
{
    uint64_t bytes = max_size(header->size, header->weight);
    return (struct estimate){bytes * BLOCK_PARTS / header->size, bytes};
}

static void grow_heap(uint64_t bytes)
{
    history.live_bytes += bytes;
    uint64_t *most = &history.most_bytes[history.step_count - 1];
    *most = max_size(*most, history.live_bytes);
    if (history.live_bytes > history.peak_bytes) {
        history.peak_bytes = history.live_bytes;
        history.peak_ms = history.now_ms;
        peak_number++;
    }
}

bool profile_add(const struct block_header *header)
{
    struct estimate sample = estimate_for(header);
    const struct stack *stack = stacks_get(header->allocated_by);
    lock_acquire(&profile_lock);
    bool is_new = !stack->site;
    struct site *site = site_for(header);
    if (site) {
        estimate_add(&site->now.of[MEASURE_LIVE], sample);
        estimate_add(&site->now.of[MEASURE_TOTAL], sample);
        grow_heap(sample.bytes);
    }
    bool is_due = has_come_due();
    lock_release(&profile_lock);
    if (is_new)
        remember_modules_of(stack);
    return is_due;
}

void profile_remove(const struct block_header *header)
{
    struct estimate sample = estimate_for(header);
    lock_acquire(&profile_lock);
    struct site *site = site_for(header);
    if (site) {
        /* The sample may have come when there was no memory for its site. */
        struct estimate *live = &site->now.of[MEASURE_LIVE];
        history.live_bytes -= min_size(live->bytes, sample.bytes);
        live->bytes = excess_over(live->bytes, sample.bytes);
        live->blocks = excess_over(live->blocks, sample.blocks);
    }
    lock_release(&profile_lock);
}

/* ---- Reading ---- */

static struct estimate in_whole_blocks(struct estimate estimate)
{
    uint64_t blocks = (estimate.blocks + BLOCK_PARTS / 2) / BLOCK_PARTS;
    return (struct estimate){estimate.bytes ? max_size(blocks, 1) : 0, estimate.bytes};
}

struct snapshot *profile_take_snapshot(void)
{
    lock_acquire(&profile_lock);
    advance_history();
    noted = history;
    noted.is_due = has_come_due();
    noted.site_count = sites.count;
    for (size_t i = 0; i < sites.count; i++) {
        struct site *site = array_at(&sites, i);
        catch_up_with_peak(site);
        for (size_t j = 0; j < MEASURE_COUNT; j++)
            site->noted.of[j] = in_whole_blocks(site->now.of[j]);
        measures_add(&noted.sum, &site->noted);
    }
    lock_release(&profile_lock);
    return &noted;
}

const struct stack *profile_read_site(size_t index, struct measures *measures)
{
    lock_acquire(&profile_lock);
    const struct site *site = array_at(&sites, index);
    const struct stack *stack = site->stack;
    *measures = site->noted;
    lock_release(&profile_lock);
    return stack;
}

void profile_for_each_lock(lock_step *step)
{
    step(&profile_lock);
}
