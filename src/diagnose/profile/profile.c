/* A growing heap reaches a new peak with every sample, so the sites cannot be copied each time.
 * The peaks are numbered instead, and a site saves what it held just before it first changes after
 * one. A site that has not changed since the latest peak still holds what it held then. */
#include "diagnose/profile/profile.h"

#include "os/array.h"

/* A sample stands for a fractional number of blocks. Sites count them in these parts. */
enum { BLOCK_PARTS = 256 };

struct site {
    struct holdings now;   /* as to the peak, it is of the one numbered `peak_number` */
    struct holdings noted; /* for the snapshot */
    uint64_t peak_number;
    const struct stack *stack;
};

static struct lock profile_lock; /* guards the rest, and each stack's `site` */
static struct array sites = {.item_size = sizeof(struct site)};
static uint64_t live_bytes, profile_peak_bytes, peak_number;
static uint64_t start_ms;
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
        start_ms = os_now_ms();
        history.step_ms = history.step_count = 1;
    }
    history.now_ms = excess_over(os_now_ms(), start_ms);
    while (history.now_ms >= history.step_count * history.step_ms) {
        if (history.step_count == HISTORY_STEPS)
            double_steps();
        else
            history.most_bytes[history.step_count++] = live_bytes;
    }
}

void profile_start_clock(void)
{
    lock_acquire(&profile_lock);
    advance_history();
    lock_release(&profile_lock);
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
    live_bytes += bytes;
    uint64_t *most = &history.most_bytes[history.step_count - 1];
    *most = max_size(*most, live_bytes);
    if (live_bytes > profile_peak_bytes) {
        profile_peak_bytes = live_bytes;
        history.peak_ms = history.now_ms;
        peak_number++;
    }
}

void profile_add(const struct block_header *header)
{
    struct estimate sample = estimate_for(header);
    lock_acquire(&profile_lock);
    struct site *site = site_for(header);
    if (site) {
        estimate_add(&site->now.of[MEASURE_LIVE], sample);
        estimate_add(&site->now.of[MEASURE_TOTAL], sample);
        grow_heap(sample.bytes);
    }
    lock_release(&profile_lock);
}

void profile_remove(const struct block_header *header)
{
    struct estimate sample = estimate_for(header);
    lock_acquire(&profile_lock);
    struct site *site = site_for(header);
    if (site) {
        /* The sample may have come when there was no memory for its site. */
        struct estimate *live = &site->now.of[MEASURE_LIVE];
        live_bytes -= min_size(live->bytes, sample.bytes);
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

const struct snapshot *profile_take_snapshot(void)
{
    lock_acquire(&profile_lock);
    advance_history();
    noted = history;
    noted.site_count = sites.count;
    for (size_t i = 0; i < sites.count; i++) {
        struct site *site = array_at(&sites, i);
        catch_up_with_peak(site);
        for (size_t j = 0; j < MEASURE_COUNT; j++)
            site->noted.of[j] = in_whole_blocks(site->now.of[j]);
    }
    lock_release(&profile_lock);
    return &noted;
}

const struct stack *profile_read_site(size_t index, struct holdings *holdings)
{
    lock_acquire(&profile_lock);
    const struct site *site = array_at(&sites, index);
    const struct stack *stack = site->stack;
    *holdings = site->noted;
    lock_release(&profile_lock);
    return stack;
}

void profile_for_each_lock(lock_step *step)
{
    step(&profile_lock);
}
