/* Making room. A request takes free memory if there is any. Otherwise it repeats the first of these
 * steps that is possible, until there is:
 *
 *   1. gather one class's free chunks into a free slab;
 *   2. reclaim a dead item;
 *   3. evict an item of its own class that is past the cutoff (evict.h);
 *   4. evict from the coldest class.
 *
 * Once a class has a slab's worth of free chunks, step 1 makes a slab of them. So the work is in
 * proportion to the size of the request, plus at most a slab's worth for each class. */
#include "store/evict.h"
#include "store/shard.h"

/* ---- Emptying a slab, by copying its items elsewhere. The pool's lock is held. ---- */

enum {
    BATCH_SIZE = 128, /* chunks listed at a time */
    /* Slabs searched for one without pins. The next search begins where this one gave up. */
    SLAB_SEARCH_LIMIT = 1024,
    /* Slabs or stretches tried, in case an item gains a pin, or finds no other chunk. */
    ATTEMPT_LIMIT = 4,
};

struct vacating {
    slab_store_t *store;
    char *start, *end;
    size_t step; /* no two slabs start closer than this */
    bool may_evict;
    struct item *unwanted; /* empty chunks, kept so that the pool does not offer them again */
};

/* Visits the live chunks for as long as `visit` returns true. Returns the chunk at which it did
 * not, or NULL. */
static struct item *visit_chunks(struct vacating *vacating,
                                 bool (*visit)(struct vacating *vacating, struct item *chunk))
{
    void *batch[BATCH_SIZE];
    for (char *slab = vacating->start; slab < vacating->end; slab += vacating->step) {
        for (char *from = slab; from;) {
            size_t count = slab_pool_list_chunks(vacating->store->pool, from, batch, BATCH_SIZE);
            for (size_t i = 0; i < count; i++)
                if (!visit(vacating, batch[i]))
                    return batch[i];
            from = count == BATCH_SIZE ? (char *)batch[count - 1] + 1 : NULL;
        }
    }
    return NULL;
}

static bool is_unpinned(struct vacating *vacating, struct item *chunk)
{
    (void)vacating;
    return !item_is_pinned(chunk);
}

/* NULL if no chunk is pinned. */
static char *first_pinned(struct vacating vacating)
{
    return (char *)visit_chunks(&vacating, is_unpinned);
}

static bool is_in_the_way(const struct vacating *vacating, const struct size_class *class,
                          char *chunk)
{
    if (!vacating->store->region)
        return (uintptr_t)chunk - (uintptr_t)vacating->start < class->slab_size;
    char *slab = slab_pool_slab_of(vacating->store->pool, chunk);
    return slab < vacating->end && slab + class->slab_size > vacating->start;
}

/* A shard's lock is held, so this must not cause a cache's reclaim callback to run. It cannot,
 * because the pool needs no new memory: either the class has a slab's worth of free chunks, or the
 * slabs are in a region. */
static struct item *alloc_elsewhere(struct vacating *vacating, struct size_class *class)
{
    struct item *chunk;
    while ((chunk = chunks_alloc(vacating->store, class)) &&
           is_in_the_way(vacating, class, (char *)chunk))
        stack_push(&vacating->unwanted, chunk);
    return chunk;
}

/* Returns false if the item has to stay. A chunk that is not in the index is skipped. Either it is
 * in `unwanted`, or another thread is using it, in which case the caller will find that the slab
 * has not become free. */
static bool move_out(struct vacating *vacating, struct item *item)
{
    slab_store_t *store = vacating->store;
    struct shard *shard = shard_lock(shard_of(store, PEEK(item->hash)));
    bool is_gone = shard != shard_of(store, PEEK(item->hash)) || !index_has(&shard->index, item);
    if (!is_gone && !item_is_pinned(item)) {
        struct item *chunk = alloc_elsewhere(vacating, store_class_of(store, item));
        if (chunk)
            shard_move(store, shard, item, chunk);
        is_gone = chunk || (vacating->may_evict && shard_remove(store, shard, item, CAUSE_EVICTED));
        if (is_gone)
            stack_push(&vacating->unwanted, item);
    }
    shard_unlock(store, shard);
    return is_gone;
}

static void empty(struct vacating vacating, bool may_evict)
{
    vacating.may_evict = may_evict;
    visit_chunks(&vacating, move_out);
    chunks_free_stack(vacating.store, vacating.unwanted);
    chunks_collect(vacating.store);
}

static struct vacating of_slab(slab_store_t *store, const struct size_class *class, char *slab)
{
    return (struct vacating){store, slab, slab + class->slab_size, class->slab_size, false, NULL};
}

/* The start of one of the class's slabs that has no pin, or NULL. */
static char *vacate_find_slab(slab_store_t *store, struct size_class *class)
{
    size_t slabs = PEEK(class->slabs);
    for (size_t tried = 0; tried < min_size(slabs, SLAB_SEARCH_LIMIT); tried++) {
        char *slab = slab_pool_slab_at(store->pool, class->index, class->next_slab % slabs);
        if (!first_pinned(of_slab(store, class, slab)))
            return slab;
        class->next_slab++;
    }
    return NULL;
}

/* Empties a slab of a class that could spare one. Returns false if pins prevent it. */
static bool vacate_slab(slab_store_t *store, struct size_class *class)
{
    size_t slabs = PEEK(class->slabs);
    char *slab;
    for (int i = 0; i < ATTEMPT_LIMIT && (slab = vacate_find_slab(store, class)); i++) {
        empty(of_slab(store, class, slab), false);
        if (PEEK(class->slabs) < slabs) {
            class->next_slab = 0; /* slabs with free chunks come first, and have less to copy */
            return true;
        }
        class->next_slab++;
    }
    return false;
}

/* ---- Emptying a stretch of a region, whose free slabs are not side by side ---- */

static struct vacating of_stretch(slab_store_t *store, size_t offset, size_t size)
{
    char *start = store->region + offset;
    char *first_slab = slab_pool_slab_of(store->pool, start);
    return (struct vacating){
        store, first_slab ? first_slab : start, start + size, store->slab_size, false, NULL};
}

static size_t bytes_below_index(const slab_store_t *store)
{
    return store->capacity - PEEK(store->index_bytes);
}

/* Returns whether the stretch is now free. */
static bool empty_stretch(slab_store_t *store, size_t offset, size_t size, bool may_evict)
{
    empty(of_stretch(store, offset, size), may_evict);
    for (size_t at = offset; at < offset + size; at += store->slab_size)
        if (slab_pool_slab_of(store->pool, store->region + at))
            return false;
    return true;
}

/* Empties `size` bytes of neighbouring slabs, and returns whether it could. It searches from where
 * it last stopped, for at most one lap of the region. `may_evict` lets it evict a large item that
 * is in the way and fits nowhere else. */
static bool vacate_stretch(slab_store_t *store, size_t size, bool may_evict)
{
    size_t last = bytes_below_index(store) - size;
    for (int ends = 0, attempts = 0; ends < 2 && attempts < ATTEMPT_LIMIT;) {
        size_t offset = min_size(store->next_stretch, last);
        char *pinned = first_pinned(of_stretch(store, offset, size));
        size_t passed =
            pinned ? max_size((size_t)(pinned - store->region), offset) : offset + size - 1;
        store->next_stretch =
            offset < last ? (passed / store->slab_size + 1) * store->slab_size : 0;
        ends += offset == last;
        if (pinned)
            continue;
        attempts++;
        if (empty_stretch(store, offset, size, may_evict))
            return true;
    }
    return false;
}

/* In a region the index's slabs lie together at the top, since they cannot move. So the index can
 * grow only into the slab below them. */
static size_t next_index_offset(const slab_store_t *store)
{
    return bytes_below_index(store) - store->slab_size;
}

/* ---- Requests ---- */

enum want { WANT_CHUNK, WANT_SLAB_FOR_CLASS, WANT_SLAB_FOR_INDEX };

struct request {
    slab_store_t *store;
    enum want want;
    struct size_class *class; /* NULL for the index */
    struct eviction eviction;
    bool may_gather, may_take_placeholders;
    bool is_hopeless;            /* freeing other classes' slabs cannot satisfy it */
    size_t slabs_freed;          /* by other classes */
    bool is_exempt[CLASS_LIMIT]; /* from giving slabs */
};

static size_t slab_size_for(const struct request *request)
{
    return request->class ? request->class->slab_size : request->store->slab_size;
}

/* Removes a dead item, if any shard has one, and returns whether it did. `*chunk` is then its
 * chunk, or NULL if pins keep that. */
static bool reclaim_dead(slab_store_t *store, const struct size_class *class,
                         const struct eviction *eviction, struct item **chunk)
{
    for (size_t i = 0; i < store->shard_count; i++) {
        size_t number = (eviction->shard + i) & (store->shard_count - 1);
        if (!has_passed(PEEK(store->dead_from[number]), eviction->now))
            continue;
        struct shard *shard = shard_lock(&store->shards[number]);
        struct item *item = shard_find_dead(store, shard, class, eviction->now);
        *chunk = item && shard_remove(store, shard, item, CAUSE_EXPIRED) ? item : NULL;
        shard_unlock(store, shard);
        if (item)
            return true;
    }
    return false;
}

/* ---- Taking what is free. From here on, the pool's lock is held. ---- */

/* Whether the store would soon evict in any case. */
static bool is_about_to_evict(const slab_store_t *store, uint64_t now)
{
    for (size_t i = 0; i < store->shard_count; i++)
        if (has_passed(PEEK(store->dead_from[i]), now))
            return false;
    return store->may_evict && chunks_free_bytes(store) < store->capacity / 8;
}

static void *take_from_pool(struct request *request)
{
    slab_store_t *store = request->store;
    struct size_class *class = request->class;
    if (request->want == WANT_SLAB_FOR_INDEX) {
        bool is_clear =
            !store->region || (chunks_free_bytes(store) &&
                               empty_stretch(store, next_index_offset(store), store->slab_size,
                                             is_about_to_evict(store, request->eviction.now)));
        return is_clear ? slab_pool_take_slab(store->pool) : NULL;
    }
    if (request->want == WANT_SLAB_FOR_CLASS)
        return chunks_alloc_in_new_slab(store, class);
    struct item *chunk =
        class->placeholders ? stack_pop(&class->placeholders) : chunks_alloc(store, class);
    POKE_IF_CHANGED(class->is_full, !chunk);
    return chunk;
}

/* Whether anything has changed that could make the pool answer differently. A refusal is slow when
 * the process is short of memory, since the allocator trims first. */
static bool is_worth_asking(const struct request *request, size_t free_bytes_before)
{
    if (request->want == WANT_CHUNK && !PEEK(request->class->is_full))
        return true;
    return chunks_free_bytes(request->store) > free_bytes_before &&
           (request->want != WANT_SLAB_FOR_CLASS || request->slabs_freed);
}

/* ---- Freeing more ---- */

static void count_slabs_out(struct request *request, struct size_class *class, size_t slabs_before)
{
    size_t freed = slabs_before - PEEK(class->slabs);
    if (!freed || class == request->class || request->is_exempt[class->index])
        return;
    BUMP(class->slabs_moved_out, freed);
    request->slabs_freed += freed;
}

static void free_chunk(struct request *request, struct item *chunk)
{
    struct size_class *class = store_class_of(request->store, chunk);
    size_t slabs = PEEK(class->slabs);
    chunks_free(request->store, chunk);
    count_slabs_out(request, class, slabs);
}

static bool gather_from(struct request *request, struct size_class *class)
{
    if (class->placeholders) {
        if (!request->may_take_placeholders && !evict_is_idle(request->store, class))
            return false;
        free_chunk(request, stack_pop(&class->placeholders));
        return true;
    }
    size_t slabs = PEEK(class->slabs);
    if (!chunks_could_spare_slab(class))
        return false;
    request->is_exempt[class->index] = !vacate_slab(request->store, class);
    count_slabs_out(request, class, slabs);
    return true;
}

static bool gather_free_chunks(struct request *request)
{
    slab_store_t *store = request->store;
    for (size_t i = 0; request->may_gather && !request->is_hopeless && i < store->class_count; i++)
        if (!request->is_exempt[i] && gather_from(request, &store->classes[i]))
            return true;
    return false;
}

static bool free_dead(struct request *request)
{
    struct item *chunk;
    if (!reclaim_dead(request->store, request->class, &request->eviction, &chunk))
        return false;
    if (chunk)
        free_chunk(request, chunk);
    /* or we might remove every dead item of other classes, and free no slab */
    request->may_gather = true;
    return true;
}

/* Evicts the coldest class's items that are past the cutoff, until it could spare a slab. */
static void evict_from_coldest(struct request *request, const struct victim_choice *choice)
{
    struct size_class *class = choice->coldest;
    struct cutoff cutoff = {choice->cutoff.queue, choice->coldest_min_age};
    size_t slabs = PEEK(class->slabs);
    request->may_gather = true;
    request->may_take_placeholders |= class->placeholders != NULL;
    while (!class->placeholders && PEEK(class->slabs) == slabs && !chunks_could_spare_slab(class)) {
        struct item *chunk = evict_past_cutoff(request->store, class, cutoff, &request->eviction);
        if (!chunk)
            return;
        free_chunk(request, chunk);
    }
}

/* Returns false if there is nothing to evict. If the victim is of the request's own class, its
 * chunk is left in `*room`. */
static bool evict(struct request *request, void **room)
{
    slab_store_t *store = request->store;
    struct size_class *own = request->want == WANT_CHUNK ? request->class : NULL;
    struct victim_choice choice = {0};
    if (own && (!store->may_rebalance || request->is_hopeless))
        choice = evict_choose(store, own, NULL);
    if (!choice.coldest && !request->is_hopeless)
        choice = evict_choose(store, NULL, request->is_exempt);
    if (!choice.coldest)
        return false;
    if (own && choice.coldest == own)
        choice.cutoff.min_age = choice.coldest_min_age;
    if (own && !request->is_hopeless)
        evict_remember(store, own, choice.cutoff);
    *room = own ? evict_past_cutoff(store, own, choice.cutoff, &request->eviction) : NULL;
    if (*room || choice.coldest == own)
        return true;
    if (request->may_gather)
        evict_from_coldest(request, &choice);
    request->may_gather = true;
    return true;
}

/* Frees `size` more bytes, or as many as it can without evicting a live item. Returns false if it
 * could do nothing. */
static bool free_without_loss(struct request *request, size_t size)
{
    size_t goal = chunks_free_bytes(request->store) + size;
    bool has_progressed = false;
    while (chunks_free_bytes(request->store) < goal &&
           (gather_free_chunks(request) || free_dead(request)))
        has_progressed = true;
    return has_progressed;
}

static void bring_together(struct request *request, size_t size)
{
    bool is_clear;
    while (!(is_clear = vacate_stretch(request->store, size, false)) &&
           free_without_loss(request, size))
        ;
    if (!is_clear && request->store->may_evict)
        vacate_stretch(request->store, size, true);
}

/* In a region, slabs that are free may first have to be brought side by side. */
static void *take_free(struct request *request)
{
    slab_store_t *store = request->store;
    size_t size = slab_size_for(request);
    void *room = take_from_pool(request);
    if (room || !store->region || request->is_hopeless || chunks_free_bytes(store) < size)
        return room;
    if (request->want != WANT_SLAB_FOR_INDEX) {
        bring_together(request, size);
        room = take_from_pool(request);
    }
    request->is_hopeless = !room;
    return room;
}

static bool allow_more(struct request *request)
{
    bool is_news = !request->may_gather || !request->may_take_placeholders;
    request->may_gather = request->may_take_placeholders = true;
    return is_news;
}

static void *room_search(struct request *request)
{
    slab_store_t *store = request->store;
    /* If pinned items leave no room for the slab, do not empty the store only to fail. */
    request->is_hopeless = slab_size_for(request) + store->pinned_bytes > bytes_below_index(store);
    void *room = request->want == WANT_SLAB_FOR_CLASS ? NULL : take_free(request);
    while (!room) {
        size_t free_bytes = chunks_free_bytes(store);
        bool has_progressed = gather_free_chunks(request) || free_dead(request) ||
                              (store->may_evict && evict(request, &room)) || allow_more(request);
        has_progressed |= chunks_collect(store);
        if (!room && is_worth_asking(request, free_bytes))
            room = take_free(request);
        if (!has_progressed)
            break;
    }
    return room;
}

/* ---- The three kinds of request ---- */

static void room_begin(struct request *request)
{
    slab_store_t *store = request->store;
    bool is_for_chunk = request->want == WANT_CHUNK;
    request->may_gather = store->may_rebalance || !is_for_chunk;
    request->may_take_placeholders = !store->may_rebalance || request->want == WANT_SLAB_FOR_CLASS;
    pthread_mutex_lock(&store->pool_lock);
    chunks_collect(store);
}

static void room_end(const struct request *request)
{
    pthread_mutex_unlock(&request->store->pool_lock);
    chunks_try_to_collect(request->store);
}

static struct item *room_from_pool(slab_store_t *store, struct size_class *class,
                                   struct eviction eviction)
{
    struct request request = {store, WANT_CHUNK, class, eviction, .is_exempt = {false}};
    room_begin(&request);
    size_t slabs = PEEK(class->slabs);
    struct item *chunk = room_search(&request);
    if (request.slabs_freed && PEEK(class->slabs) > slabs)
        BUMP(class->slabs_moved_in, 1);
    room_end(&request);
    return chunk;
}

/* Reclaims a dead item even if there is free memory, so that a store grows only for live items. */
struct item *room_for_item(slab_store_t *store, struct size_class *class, const struct shard *shard,
                           uint64_t now)
{
    struct eviction eviction = {.now = now, .shard = shard->number};
    struct item *chunk = NULL;
    struct cutoff cutoff;
    if (reclaim_dead(store, class, &eviction, &chunk)) {
        if (chunk && store_class_of(store, chunk) != class) {
            chunks_return(store, chunk);
            chunk = NULL;
        }
    } else if (PEEK(class->is_full) && evict_recall(store, class, &cutoff)) {
        chunk = evict_past_cutoff(store, class, cutoff, &eviction);
    }
    return chunk ? chunk : room_from_pool(store, class, eviction);
}

void room_for_index(slab_store_t *store, struct shard *shard, uint64_t now)
{
    struct request request = {store, WANT_SLAB_FOR_INDEX, .eviction.now = now};
    size_t page_size = sizeof(struct bucket) << shard->index.page_shift;
    room_begin(&request);
    bool seeks_slab = store->page_bytes_left < page_size &&
                      !(store->region && first_pinned(of_stretch(store, next_index_offset(store),
                                                                 store->slab_size)));
    char *slab = seeks_slab ? room_search(&request) : NULL;
    if (slab) {
        BUMP(store->index_bytes, store->slab_size);
        store->next_page = slab;
        store->page_bytes_left = store->slab_size;
    }
    shard_lock(shard);
    if (store->page_bytes_left >= page_size && index_add_page(&shard->index, store->next_page)) {
        store->next_page += page_size;
        store->page_bytes_left -= page_size;
    }
    shard_unlock(store, shard);
    room_end(&request);
}

/* Exempts the classes that may not give a slab, or cannot. Returns whether the rest have enough. */
static bool choose_donors(struct request *request, int from)
{
    slab_store_t *store = request->store;
    size_t bytes = 0;
    for (size_t i = 0; i < store->class_count; i++) {
        struct size_class *class = &store->classes[i];
        bool is_named = from == SLAB_COLDEST_CLASS ? class != request->class : i == (size_t)from;
        request->is_exempt[i] =
            !is_named || (!class->placeholders && !vacate_find_slab(store, class));
        bytes += request->is_exempt[i] ? 0 : PEEK(class->slabs) * class->slab_size;
    }
    return bytes && bytes + chunks_free_bytes(store) >= request->class->slab_size;
}

int slab_store_move_slab(slab_store_t *store, int from, int to)
{
    int classes = (int)store->class_count;
    if (from < SLAB_COLDEST_CLASS || from >= classes || to < 0 || to >= classes || from == to ||
        store->classes[to].chunk_size < sizeof(struct item))
        return status_of(EINVAL);
    struct size_class *class = &store->classes[to];
    struct request request = {store, WANT_SLAB_FOR_CLASS, class, .eviction.now = store_now(store)};
    room_begin(&request);
    /* An empty slab would leave its class, so one chunk stays allocated until the next write. */
    struct item *placeholder = choose_donors(&request, from) ? room_search(&request) : NULL;
    if (placeholder) {
        stack_push(&class->placeholders, placeholder);
        BUMP(class->slabs_moved_in, 1);
        POKE(class->is_full, false);
        evict_note_activity(store, class);
    }
    bool had_room = request.slabs_freed && chunks_free_bytes(store) >= class->slab_size;
    room_end(&request);
    return status_of(placeholder ? 0 : had_room && !store->region ? ENOMEM : EBUSY);
}
