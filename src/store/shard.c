#include "store/shard.h"

#include "store/chunks.h"

#define MINUS_ONE SIZE_MAX

/* Of a chunk that is about to be reused. The processor sees for itself that a longer copy goes on.
 */
enum { PREFETCH_SIZE = 4 * LINE_SIZE };

void shard_unlock(slab_store_t *store, struct shard *shard)
{
    uint64_t dead_from = shard->flushed_lane < store->class_count ? 0 : shard->index.earliest;
    UPDATE_RELAXED(store->dead_from[shard->number], dead_from);
    pthread_mutex_unlock(&shard->lock);
    chunks_try_to_collect(store);
}

/* ---- Queues ---- */

/* NULL stands for an end of the queue. */
static void link_between(struct queue *queue, struct item *item, struct item *newer,
                         struct item *older)
{
    item->newer = newer;
    item->older = older;
    *(newer ? &newer->older : &queue->newest) = item;
    *(older ? &older->newer : &queue->oldest) = item;
}

static void push(struct queue *queue, struct item *item)
{
    link_between(queue, item, NULL, queue->newest);
}

static void unlink_from(struct queue *queue, const struct item *item)
{
    *(item->newer ? &item->newer->older : &queue->newest) = item->older;
    *(item->older ? &item->older->newer : &queue->oldest) = item->newer;
}

/* After an item has joined a queue, with a `sign` of 1, or left it, with MINUS_ONE. */
static void note_queue(struct shard *shard, struct size_class *class, const struct item *item,
                       size_t sign)
{
    struct lane *lane = &shard->lanes[class->index];
    enum item_place queue = item->standing.place;
    if (!item->older) {
        const struct item *oldest = lane->queues[queue].oldest;
        uint32_t front = oldest ? oldest->joined + 1U : 0;
        UPDATE_RELAXED(class->fronts[queue][shard->number], front);
        if (oldest && queue == QUEUE_SMALL) {
            lane->next_oldest = oldest->newer;
            lane->oldest_hash = READ_RELAXED(oldest->hash);
        }
    }
    if (queue == QUEUE_SMALL) {
        ADD_RELAXED(lane->load.small_bytes, sign * item_size(item));
        ADD_RELAXED(shard->load.small_bytes, sign * item_size(item));
    }
}

static void enqueue(slab_store_t *store, struct shard *shard, struct size_class *class,
                    struct item *item, enum item_place queue)
{
    item->standing.place = queue == QUEUE_SMALL ? QUEUE_SMALL : QUEUE_MAIN;
    item->joined = store_epoch(store);
    push(&shard->lanes[class->index].queues[item->standing.place], item);
    note_queue(shard, class, item, 1);
}

static void dequeue(struct shard *shard, struct size_class *class, const struct item *item)
{
    unlink_from(&shard->lanes[class->index].queues[item->standing.place], item);
    note_queue(shard, class, item, MINUS_ONE);
}

void shard_prefetch_ends(const struct shard *shard, const struct size_class *class)
{
    const struct lane *lane = &shard->lanes[class->index];
    const struct queue *queue = &lane->queues[QUEUE_SMALL];
    if (!queue->oldest)
        return;
    prefetch_lines(queue->newest, sizeof(struct item));
    if (!READ_RELAXED(class->is_full))
        return;
    prefetch_lines(queue->oldest, smaller(class->chunk_size, PREFETCH_SIZE));
    index_prefetch(&shard->index, lane->oldest_hash);
    if (lane->next_oldest)
        prefetch_lines(lane->next_oldest, sizeof(struct item));
}

void shard_requeue(slab_store_t *store, struct shard *shard, struct item *item,
                   enum item_place queue)
{
    struct size_class *class = store_class_of(store, item);
    dequeue(shard, class, item);
    enqueue(store, shard, class, item, queue);
}

/* Takes an item off its queue, and returns whether pins keep it loose. If so, the last release has
 * to wait for the lock. If not, the chunk has the caller's PIN. */
static bool loosen(struct shard *shard, struct size_class *class, struct item *item)
{
    dequeue(shard, class, item);
    if (!item_is_pinned(item) || !atomic_fetch_or(&item->holds, LOOSE)) {
        WRITE_RELAXED(item->holds, PIN);
        return false;
    }
    push(&shard->loose, item);
    return true;
}

void shard_park(slab_store_t *store, struct shard *shard, struct item *item)
{
    struct size_class *class = store_class_of(store, item);
    if (loosen(shard, class, item)) {
        item->standing.place = PLACE_PARKED;
    } else {
        WRITE_RELAXED(item->holds, 0);
        enqueue(store, shard, class, item, QUEUE_MAIN);
    }
}

/* ---- Items in and out ---- */

static void count_item(struct shard *shard, const struct size_class *class, const struct item *item,
                       size_t sign)
{
    struct lane *lane = &shard->lanes[class->index];
    size_t size = item_size(item);
    lane->rows[(size - class->min_size) / class->row_width] += (uint32_t)sign;
    ADD_RELAXED(lane->load.bytes, sign * size);
    ADD_RELAXED(shard->load.bytes, sign * size);
}

static void count_departure(struct lane *lane, const struct item *item, enum cause cause)
{
    if (cause == CAUSE_EVICTED) {
        lane->evicted++;
        lane->evicted_unread += !item->standing.was_read;
    } else if (cause != CAUSE_SUPERSEDED) {
        lane->expired++;
        lane->expired_unread += !item->standing.was_read;
        lane->misses += cause == CAUSE_MISSED_AS_EXPIRED;
    }
}

void shard_add(slab_store_t *store, struct shard *shard, struct item *item)
{
    struct size_class *class = store_class_of(store, item);
    index_add(&shard->index, item);
    count_item(shard, class, item, 1);
    enqueue(store, shard, class, item, item->standing.place);
}

bool shard_remove(slab_store_t *store, struct shard *shard, struct item *item, enum cause cause)
{
    struct size_class *class = store_class_of(store, item);
    index_remove(&shard->index, item);
    count_item(shard, class, item, MINUS_ONE);
    count_departure(&shard->lanes[class->index], item, cause);
    if (item->standing.place != PLACE_PARKED && !loosen(shard, class, item))
        return true;
    item->standing.place = PLACE_REMOVED;
    return false;
}

void shard_drop(slab_store_t *store, struct shard *shard, struct item *item, enum cause cause)
{
    if (shard_remove(store, shard, item, cause))
        chunks_return(store, item);
}

void shard_move(slab_store_t *store, struct shard *shard, struct item *item, struct item *chunk)
{
    item_lay_out(chunk, item_key(item), item->value_size);
    memcpy(item_value(chunk), item_value(item), item->value_size);
    WRITE_RELAXED(chunk->expires_ms, READ_RELAXED(item->expires_ms));
    WRITE_RELAXED(chunk->holds, 0);
    chunk->tag = item->tag;
    chunk->used_at = item->used_at;
    chunk->joined = item->joined;
    chunk->version = item->version;
    chunk->standing = item->standing;
    index_add(&shard->index, chunk);
    index_remove(&shard->index, item);
    struct lane *lane = &shard->lanes[store_class_of(store, item)->index];
    link_between(&lane->queues[item->standing.place], chunk, item->newer, item->older);
}

/* ---- Finding them ---- */

struct item *shard_find(slab_store_t *store, struct shard *shard, struct key key, uint64_t now,
                        enum cause cause)
{
    struct item *item = index_find(&shard->index, key);
    if (!item || !store_is_dead(store, item, now))
        return item;
    shard_drop(store, shard, item, cause);
    return NULL;
}

static struct item *find_flushed(const slab_store_t *store, const struct lane *lane)
{
    for (size_t i = 0; i < QUEUE_COUNT; i++)
        if (lane->queues[i].oldest && lane->queues[i].oldest->version <= store->flushed_version)
            return lane->queues[i].oldest;
    return NULL;
}

struct item *shard_find_dead(slab_store_t *store, struct shard *shard,
                             const struct size_class *class, uint64_t now)
{
    for (; shard->flushed_lane < store->class_count; shard->flushed_lane++) {
        struct item *item = class ? find_flushed(store, &shard->lanes[class->index]) : NULL;
        if (item || (item = find_flushed(store, &shard->lanes[shard->flushed_lane])))
            return item;
    }
    return has_passed(shard->index.earliest, now) ? index_first_to_expire(&shard->index) : NULL;
}

/* ---- Pins and drafts ---- */

void shard_check_owner(const slab_store_t *store, const struct item *item)
{
    struct key key = item_key(item);
    if (store_key(store, key.bytes, key.size).hash != key.hash)
        item_misuse(item_handle(item), "is not this store's, or its key has been overwritten");
}

static bool has_weight(const slab_store_t *store, const struct item *item)
{
    return item_size(item) >= store->slab_size;
}

/* What an item's pins add to pinned_bytes. That changes under the lock, so none counts twice. */
static size_t weight_of(const slab_store_t *store, const struct item *item)
{
    return has_weight(store, item) ? store_class_of(store, item)->chunk_size : 0;
}

static void add_weight(slab_store_t *store, size_t weight)
{
    if (weight)
        store->pinned_bytes += weight;
}

void shard_pin(slab_store_t *store, struct item *item)
{
    uint32_t holds = atomic_fetch_add(&item->holds, PIN);
    if (holds > INT32_MAX)
        item_misuse(item_handle(item), "has a billion pins; each needs a slab_item_release");
    if (holds < PIN)
        add_weight(store, weight_of(store, item));
}

static struct shard *lock_shard_of_draft(slab_store_t *store, const struct item *draft)
{
    const uint64_t golden_ratio = 0x9e3779b97f4a7c15;
    return shard_lock(shard_of(store, (uint32_t)((uintptr_t)draft * golden_ratio >> 56)));
}

void shard_add_draft(slab_store_t *store, struct item *draft)
{
    struct shard *shard = lock_shard_of_draft(store, draft);
    WRITE_RELAXED(draft->holds, PIN + LOOSE);
    add_weight(store, weight_of(store, draft));
    push(&shard->drafts, draft);
    shard_unlock(store, shard);
}

/* From both ends, since drafts are mostly finished in order, or in reverse. */
static bool is_on(const struct queue *queue, const struct item *item)
{
    const struct item *newer = queue->newest;
    for (const struct item *older = queue->oldest; older; older = older->newer) {
        if (older == item || newer == item)
            return true;
        newer = newer->older;
    }
    return false;
}

bool shard_take_draft(slab_store_t *store, struct item *draft)
{
    struct shard *shard = lock_shard_of_draft(store, draft);
    bool is_listed = is_on(&shard->drafts, draft);
    if (is_listed) {
        unlink_from(&shard->drafts, draft);
        WRITE_RELAXED(draft->holds, PIN);
        add_weight(store, -weight_of(store, draft));
    }
    shard_unlock(store, shard);
    return is_listed;
}

/* The last pin of an item that is loose or has weight. */
static void release_with_lock(slab_store_t *store, struct item *item)
{
    shard_check_owner(store, item);
    if (!item->version && shard_take_draft(store, item)) {
        chunks_return(store, item);
        chunks_try_to_collect(store);
        return;
    }
    struct shard *shard = shard_lock(shard_of(store, READ_RELAXED(item->hash)));
    uint32_t holds = atomic_fetch_sub(&item->holds, PIN) - PIN; /* it may have gained a pin */
    if (holds < PIN)
        add_weight(store, -weight_of(store, item));
    if (holds == LOOSE) {
        unlink_from(&shard->loose, item);
        WRITE_RELAXED(item->holds, 0);
        if (item->standing.place == PLACE_REMOVED) {
            chunks_return(store, item);
        } else {
            enqueue(store, shard, store_class_of(store, item), item, QUEUE_MAIN);
            if (item->version <= store->flushed_version)
                shard_drop(store, shard, item, CAUSE_EXPIRED);
        }
    }
    shard_unlock(store, shard);
}

void slab_item_release(slab_store_t *store, slab_item_t *handle)
{
    if (!handle)
        return;
    struct item *item = item_of(handle);
    uint32_t holds = READ_RELAXED(item->holds);
    do {
        if (holds < PIN)
            item_misuse(handle, "was released but is not pinned; each pin needs exactly one "
                                "slab_item_release");
        if (holds == PIN + LOOSE || (holds == PIN && has_weight(store, item))) {
            release_with_lock(store, item);
            return;
        }
    } while (!atomic_compare_exchange_weak(&item->holds, &holds, holds - PIN));
}
