/* The calls that report. They take locks, which is why they cast away `const`. */
#include "store/store.h"

static uint64_t larger(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static uint64_t age_ms_of_oldest(const struct queue *queue, uint64_t now)
{
    return queue->oldest ? item_age_ms(queue->oldest, now) : 0;
}

static slab_store_stats_t stats_of_class(const slab_store_t *store, size_t index, uint64_t now)
{
    struct lru *lru = &store->classes[index];
    pthread_mutex_lock(&lru->lock);
    slab_store_stats_t stats = lru->stats;
    stats.oldest_age_ms = larger(age_ms_of_oldest(&lru->queues[QUEUE_UNREAD], now),
                                 age_ms_of_oldest(&lru->queues[QUEUE_READ], now));
    stats.slabs = store_slabs_of(store, lru);
    pthread_mutex_unlock(&lru->lock);
    stats.chunk_size = lru->chunk_size;
    for (size_t i = 0; i < TALLY_COUNT; i++)
        stats.hits += store->tallies[i].hits[index];
    return stats;
}

int slab_store_class_stats(const slab_store_t *store, size_t index, slab_store_stats_t *stats)
{
    if (!stats || index >= store->class_count)
        return status_of(EINVAL);
    *stats = stats_of_class(store, index, store_now(store));
    return 0;
}

static void add_class(slab_store_stats_t *total, slab_store_stats_t part)
{
    total->slabs += part.slabs;
    total->items += part.items;
    total->bytes += part.bytes;
    total->oldest_age_ms = larger(total->oldest_age_ms, part.oldest_age_ms);
    total->hits += part.hits;
    total->evicted += part.evicted;
    total->evicted_unread += part.evicted_unread;
    total->expired += part.expired;
    total->expired_unread += part.expired_unread;
    total->out_of_memory += part.out_of_memory;
    total->slabs_moved_in += part.slabs_moved_in;
    total->slabs_moved_out += part.slabs_moved_out;
}

int slab_store_stats(const slab_store_t *store, slab_store_stats_t *stats)
{
    if (!stats)
        return status_of(EINVAL);
    uint64_t now = store_now(store);
    *stats = (slab_store_stats_t){.index_bytes = store->index.first_count * sizeof(void *) +
                                                 store->index.page_count * store->slab_size};
    for (size_t i = 0; i < store->class_count; i++)
        add_class(stats, stats_of_class(store, i, now));
    for (size_t i = 0; i < TALLY_COUNT; i++)
        stats->misses += store->tallies[i].misses;
    return 0;
}

/* ---- The histogram ---- */

static slab_histogram_row_t row_of(const struct lru *lru, size_t row)
{
    size_t min_size = lru->min_size + row * lru->row_width;
    size_t max_size = min_size + lru->row_width - 1;
    return (slab_histogram_row_t){min_size, max_size < lru->chunk_size ? max_size : lru->chunk_size,
                                  lru->rows[row] + lru->guest_rows[row]};
}

size_t slab_store_histogram(const slab_store_t *store, slab_histogram_row_t *rows, size_t capacity)
{
    size_t count = 0;
    for (size_t i = 0; i < store->class_count; i++) {
        struct lru *lru = &store->classes[i];
        pthread_mutex_lock(&lru->lock);
        for (size_t row = 0; row < ROWS_PER_CLASS; row++) {
            slab_histogram_row_t found = row_of(lru, row);
            if (found.items && count < capacity)
                rows[count] = found;
            count += found.items != 0;
        }
        pthread_mutex_unlock(&lru->lock);
    }
    return count;
}

/* ---- Pins ---- */

struct pin_survey {
    uint64_t now, min_ms;
    slab_pin_stats_t stats;
};

static void count_if_long_pinned(const slab_item_t *item, void *context)
{
    struct pin_survey *survey = context;
    uint64_t age_ms = item_age_ms(item, survey->now);
    if (!item_is_pinned(item) || age_ms < survey->min_ms)
        return;
    survey->stats.items++;
    survey->stats.bytes += item_size(item);
    survey->stats.longest_ms = larger(survey->stats.longest_ms, age_ms);
}

int slab_store_pin_stats(const slab_store_t *store, uint64_t min_ms, slab_pin_stats_t *stats)
{
    if (!stats)
        return status_of(EINVAL);
    struct pin_survey survey = {.now = store_now(store), .min_ms = min_ms};
    index_for_each((struct index *)&store->index, count_if_long_pinned, &survey);
    for (size_t i = 0; i < store->class_count; i++) {
        struct lru *lru = &store->classes[i];
        pthread_mutex_lock(&lru->lock);
        for (const slab_item_t *item = lru->queues[QUEUE_LOOSE].newest; item; item = item->older)
            count_if_long_pinned(item, &survey);
        pthread_mutex_unlock(&lru->lock);
    }
    *stats = survey.stats;
    return 0;
}
