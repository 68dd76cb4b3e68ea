/* The calls that report. They take locks, which is why they cast away `const`. */
#include "store/shard.h"

static struct shard *lock_shard(const slab_store_t *store, size_t number)
{
    return shard_lock((struct shard *)&store->shards[number]);
}

static void add_shard_class(slab_store_stats_t *stats, const struct shard_class *part, uint64_t now)
{
    for (size_t row = 0; row < ROWS_PER_CLASS; row++)
        stats->items += part->rows[row];
    for (size_t i = 0; i < QUEUE_COUNT; i++)
        if (part->queues[i].oldest)
            stats->oldest_age_ms =
                max_size(stats->oldest_age_ms, item_age_ms(part->queues[i].oldest, now));
    stats->bytes += PEEK(part->load.bytes);
    stats->evicted += part->evicted;
    stats->evicted_unread += part->evicted_unread;
    stats->expired += part->expired;
    stats->expired_unread += part->expired_unread;
}

/* Of one class, or if that is NULL of all. */
static slab_store_stats_t collect(const slab_store_t *store, const struct size_class *only)
{
    uint64_t now = store_now(store);
    size_t first = only ? only->index : 0;
    size_t end = only ? first + 1 : store->class_count;
    slab_store_stats_t stats = {0};
    for (size_t number = 0; number < store->shard_count; number++) {
        struct shard *shard = lock_shard(store, number);
        for (size_t i = first; i < end; i++)
            add_shard_class(&stats, &shard->per_class[i], now);
        stats.misses += only ? shard->per_class[first].misses : shard->misses;
        pthread_mutex_unlock(&shard->lock);
    }
    for (const struct size_class *class = &store->classes[first]; class < &store->classes[end];
         class ++) {
        size_t slabs = class->slabs;
        for (size_t i = 0; i < HIT_COUNT_COPIES; i++)
            stats.hits += store->hit_counts[i].hits[class->index];
        stats.slabs += slabs;
        stats.slab_bytes += slabs * class->slab_size;
        stats.out_of_memory += class->out_of_memory;
        stats.slabs_moved_in += class->slabs_moved_in;
        stats.slabs_moved_out += class->slabs_moved_out;
    }
    return stats;
}

int slab_store_class_stats(const slab_store_t *store, size_t index, slab_store_stats_t *stats)
{
    if (!stats || index >= store->class_count)
        return status_of(EINVAL);
    *stats = collect(store, &store->classes[index]);
    stats->chunk_size = store->classes[index].chunk_size;
    return 0;
}

int slab_store_stats(const slab_store_t *store, slab_store_stats_t *stats)
{
    if (!stats)
        return status_of(EINVAL);
    *stats = collect(store, NULL);
    stats->index_bytes =
        store->shard_count * store->shards->index.first_count * sizeof(struct bucket) +
        store->index_bytes;
    return 0;
}

int slab_store_stats_write(const slab_store_t *store, int fd, slab_format_t format)
{
    if (!store)
        return status_of(EINVAL);
    slab_store_stats_t stats;
    slab_store_stats(store, &stats);
    return slab_store_stats_print(&stats, store->pool, fd, format);
}

/* ---- The histogram ---- */

size_t slab_store_histogram(const slab_store_t *store, slab_histogram_row_t *rows, size_t capacity)
{
    size_t count = 0;
    for (size_t i = 0; i < store->class_count; i++) {
        const struct size_class *class = &store->classes[i];
        size_t items[ROWS_PER_CLASS] = {0};
        for (size_t number = 0; number < store->shard_count; number++) {
            struct shard *shard = lock_shard(store, number);
            for (size_t row = 0; row < ROWS_PER_CLASS; row++)
                items[row] += shard->per_class[i].rows[row];
            pthread_mutex_unlock(&shard->lock);
        }
        for (size_t row = 0; row < ROWS_PER_CLASS; row++) {
            size_t from = class->min_size + row * class->row_width;
            size_t to = min_size(from + class->row_width - 1, class->chunk_size);
            if (items[row] && rows && count < capacity)
                rows[count] = (slab_histogram_row_t){from, to, items[row]};
            count += items[row] != 0;
        }
    }
    return count;
}

/* ---- Pins ---- */

static void count_if_long_pinned(slab_pin_stats_t *stats, const struct item *item, uint64_t now,
                                 uint64_t min_ms)
{
    uint64_t age_ms = item_age_ms(item, now);
    if (!item_is_pinned(item) || age_ms < min_ms)
        return;
    stats->items++;
    stats->bytes += item_size(item);
    stats->longest_ms = max_size(stats->longest_ms, age_ms);
}

int slab_store_pin_stats(const slab_store_t *store, uint64_t min_ms, slab_pin_stats_t *stats)
{
    if (!stats)
        return status_of(EINVAL);
    uint64_t now = store_now(store);
    *stats = (slab_pin_stats_t){0};
    for (size_t position = 0; position < HASH_RANGE;) {
        struct shard *shard =
            lock_shard(store, index_reverse((uint32_t)position) % store->shard_count);
        for (const struct item *item = NULL; (item = index_next(&shard->index, &position, item));)
            count_if_long_pinned(stats, item, now, min_ms);
        pthread_mutex_unlock(&shard->lock);
    }
    for (size_t number = 0; number < store->shard_count; number++) {
        struct shard *shard = lock_shard(store, number);
        for (const struct item *item = shard->unqueued.newest; item; item = item->older)
            if (item->state.place == PLACE_REMOVED)
                count_if_long_pinned(stats, item, now, min_ms);
        for (const struct item *item = shard->drafts.newest; item; item = item->older)
            count_if_long_pinned(stats, item, now, min_ms);
        pthread_mutex_unlock(&shard->lock);
    }
    return 0;
}
