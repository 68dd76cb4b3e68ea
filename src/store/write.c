/* The calls that write. With the key's shard locked, each works out the new value from the old
 * item, and puts it in that item's chunk if it can. If not, it gets a chunk without that lock, and
 * begins again. So a write takes effect in one hold of the lock, or not at all.
 *
 * A write holds its shard's writers' lock throughout. Writes to other shards may still hold memory
 * that it needs, so if it finds no room, it tries again with all the writers' locks. */
#include "base/text.h"
#include "store/evict.h"
#include "store/shard.h"

#include <inttypes.h>
#include <sched.h>
#include <stdio.h>

enum {
    /* A write that finds no room gives other threads this many turns to release their pins... */
    TURNS_FOR_ROOM = 8,
    /* ...or this many, if all that it needs is for the readers of its own key to finish. */
    TURNS_FOR_READERS = 256,
    NEEDS_CHUNK = -1, /* beside the error numbers */
};

enum verb { VERB_ALLOC, VERB_SET, VERB_APPEND, VERB_PREPEND, VERB_INCREMENT, VERB_DECREMENT };

struct bytes {
    const void *start;
    size_t size;
};

struct write {
    enum verb verb;
    struct key key;
    struct bytes operand;
    uint64_t delta;
    slab_write_options_t options;
    uint64_t now;

    /* The plan: a value in two pieces, and what goes with it. */
    struct bytes head, tail;
    uint64_t number;
    char digits[sizeof "18446744073709551615"];
    struct size_class *class;

    struct item *chunk;  /* with one PIN. For VERB_SET it has its key and value already */
    bool is_draft;       /* the chunk is the caller's, who keeps a pin */
    bool awaits_readers; /* the old item's chunk would do, if it were not pinned */
    bool wants_page;
};

static bool are_valid(const slab_write_options_t *options)
{
    return !options || ((unsigned)options->condition <= SLAB_IF_VERSION &&
                        !(options->flags & ~(uint64_t)SLAB_KEEP_EXPIRY) &&
                        words_are_zero(options->reserved, COUNT(options->reserved)));
}

/* ---- Planning. `old` is the key's live item or NULL. Each returns an error number or 0. ---- */

static int check_condition(const struct item *old, const slab_write_options_t *options)
{
    if (options->condition == SLAB_ALWAYS)
        return 0;
    if (options->condition == SLAB_IF_ABSENT)
        return old ? EEXIST : 0;
    if (!old)
        return ENOENT;
    return options->condition == SLAB_IF_VERSION && old->version != options->version ? ESTALE : 0;
}

static int plan_arithmetic(struct write *write, struct bytes value)
{
    uint64_t number;
    if (text_number(value.start, value.size, 10, &number) != value.size)
        return EDOM;
    write->number = write->verb == VERB_INCREMENT ? number + write->delta
                                                  : number - min_size(number, write->delta);
    int length = snprintf(write->digits, sizeof write->digits, "%" PRIu64, write->number);
    write->head = (struct bytes){write->digits, (size_t)length};
    return value.size ? 0 : EDOM;
}

static int plan_class(slab_store_t *store, struct write *write)
{
    int index = slab_store_class_of(store, write->key.size, write->head.size + write->tail.size);
    write->class = index < 0 ? NULL : &store->classes[index];
    return index < 0 ? E2BIG : 0;
}

static int plan_write(slab_store_t *store, struct write *write, const struct item *old)
{
    int error = check_condition(old, &write->options);
    if (error || write->verb == VERB_ALLOC || write->verb == VERB_SET)
        return error;
    /* Only an increment that may create its key gets here without an item. */
    struct bytes value =
        old ? (struct bytes){item_value(old), old->value_size} : (struct bytes){"0", 1};
    write->options.tag = old ? old->tag : 0;
    if (write->verb == VERB_INCREMENT || write->verb == VERB_DECREMENT) {
        error = plan_arithmetic(write, value);
    } else {
        write->head = write->verb == VERB_APPEND ? value : write->operand;
        write->tail = write->verb == VERB_APPEND ? write->operand : value;
    }
    return error ? error : plan_class(store, write);
}

/* ---- Taking effect ---- */

/* Copies the key, the tail and then the head, since either piece may already be in the chunk. */
static void fill(struct item *chunk, const struct write *write)
{
    item_lay_out(chunk, write->key, write->head.size + write->tail.size);
    if (write->tail.size)
        memmove(item_value(chunk) + write->head.size, write->tail.start, write->tail.size);
    if (write->head.size && write->head.start != item_value(chunk))
        memmove(item_value(chunk), write->head.start, write->head.size);
}

/* The new item takes over the old one's state, and may be in the same chunk. */
static void commit(slab_store_t *store, struct shard *shard, struct write *write, struct item *old,
                   struct item *item)
{
    uint64_t expires_ms = old && (write->options.flags & SLAB_KEEP_EXPIRY)
                              ? PEEK(old->expires_ms)
                              : expiry_after(write->now, write->options.ttl_ms);
    struct item_state state = old ? old->state : (struct item_state){0};
    state.was_read = false;
    bool is_old_free = old && shard_remove(store, shard, old, CAUSE_SUPERSEDED);
    if (item == old || write->verb != VERB_SET)
        fill(item, write);
    item->state = state;
    if (!old)
        evict_note_new(store, shard, item);
    else if (is_old_free && item != old)
        chunks_return(store, old);
    POKE(item->expires_ms, expires_ms);
    POKE(item->holds, 0);
    item->version = ++store->last_version & VERSION_MASK;
    item->tag = write->options.tag;
    item->used_at = tick_of(write->now);
    shard_add(store, shard, item);
    evict_note_activity(store, write->class);
    if (write->is_draft)
        pins_add(store, item);
    if (old) {
        evict_note_use(store, shard, item, write->now);
        return;
    }
    if (shard->last_miss == (uint64_t)write->key.hash + 1) {
        shard->last_miss = 0;
        shard->per_class[write->class->index].misses++;
    }
    write->wants_page = index_grow(&shard->index);
}

/* Keeps the key's item from being evicted to make room for its successor, which may yet fail. */
static slab_item_t *pin_old_item(slab_store_t *store, struct item *old, uint64_t now)
{
    if (!old || !store->may_evict)
        return NULL;
    if (!item_is_pinned(old))
        old->used_at = tick_of(now);
    pins_add(store, old);
    return item_handle(old);
}

/* Returns an error number, 0 or NEEDS_CHUNK. With the last, `*protected` is a pin to release. */
static int attempt(slab_store_t *store, struct shard *shard, struct write *write,
                   slab_item_t **protected)
{
    shard_lock(shard);
    if (!write->chunk)
        shard_prefetch_ends(shard, write->class);
    struct item *old = shard_find(store, shard, write->key, write->now, CAUSE_EXPIRED);
    int error = plan_write(store, write, old);
    bool fits_old = old && write->verb != VERB_ALLOC && store_class_of(store, old) == write->class;
    /* If a counter has gone since the last attempt, its new value may belong in another class. */
    if (write->chunk && !write->is_draft &&
        (error ||
         (write->verb == VERB_INCREMENT && store_class_of(store, write->chunk) != write->class))) {
        chunks_return(store, write->chunk);
        write->chunk = NULL;
    }
    if (error) {
        if (old)
            evict_note_use(store, shard, old, write->now);
    } else if (write->chunk) {
        commit(store, shard, write, old, write->chunk);
    } else if (fits_old && !item_is_pinned(old)) {
        commit(store, shard, write, old, old);
    } else {
        error = NEEDS_CHUNK;
        write->awaits_readers = fits_old;
        *protected = pin_old_item(store, old, write->now);
    }
    shard_unlock(store, shard);
    return error;
}

/* Needs the writers' lock. With that held, the old item may expire or be evicted between two
 * attempts, but no other can take its place. So there are at most three attempts. */
static int try_write(slab_store_t *store, struct shard *shard, struct write *write)
{
    slab_item_t *protected = NULL;
    int error;
    while ((error = attempt(store, shard, write, &protected)) == NEEDS_CHUNK) {
        write->chunk = room_for_item(store, write->class, shard, write->now);
        if (write->chunk && write->verb == VERB_SET)
            fill(write->chunk, write);
        slab_item_release(store, protected);
        if (!write->chunk || write->verb == VERB_ALLOC)
            return write->chunk ? 0 : ENOMEM;
    }
    return error;
}

static int try_write_alone(slab_store_t *store, struct shard *shard, struct write *write)
{
    for (size_t i = 0; i < store->shard_count; i++)
        pthread_mutex_lock(&store->shards[i].writers_lock);
    int error = try_write(store, shard, write);
    for (size_t i = 0; i < store->shard_count; i++)
        pthread_mutex_unlock(&store->shards[i].writers_lock);
    return error;
}

static int turns_for(const slab_store_t *store, const struct write *write)
{
    return write->awaits_readers ? TURNS_FOR_READERS : store->may_evict ? TURNS_FOR_ROOM : 0;
}

/* Fetches what the last write to this shard, perhaps on another core, has probably changed. */
static void prefetch_for(const slab_store_t *store, const struct shard *shard,
                         const struct write *write)
{
    prefetch_lines(shard, offsetof(struct shard, index.shard_bits));
    prefetch_lines(&shard->per_class[write->class->index], offsetof(struct shard_class, expired));
    index_prefetch(&shard->index, write->key.hash);
    __builtin_prefetch(write->class->fronts[QUEUE_SMALL]);
    __builtin_prefetch(&store->written_bytes);
}

static int perform(slab_store_t *store, struct write *write)
{
    struct shard *shard = shard_of(store, write->key.hash);
    prefetch_for(store, shard, write);
    write->now = store_now(store);
    pthread_mutex_lock(&shard->writers_lock);
    int error = try_write(store, shard, write);
    pthread_mutex_unlock(&shard->writers_lock);
    for (int turns = 0; error == ENOMEM && turns <= turns_for(store, write); turns++) {
        if (turns)
            sched_yield();
        error = try_write_alone(store, shard, write);
    }
    if (error == ENOMEM)
        write->class->out_of_memory++;
    if (write->wants_page)
        room_for_index(store, shard, write->now);
    return error;
}

/* ---- The calls ---- */

/* The write is first planned as if the operand were the whole value. Returns 0 or -1. */
static int submit(slab_store_t *store, struct write *write, const void *key, size_t key_size)
{
    bool lacks_value = write->verb != VERB_ALLOC && !write->operand.start && write->operand.size;
    if (lacks_value || (!key && key_size))
        return status_of(EINVAL);
    write->key.size = key_size;
    write->head = write->operand;
    if (plan_class(store, write) != 0)
        return status_of(E2BIG);
    write->key = store_key(store, key, key_size);
    return status_of(perform(store, write));
}

int slab_store_write(slab_store_t *store, const void *key, size_t key_size, const void *value,
                     size_t value_size, const slab_write_options_t *options)
{
    if (!are_valid(options))
        return status_of(EINVAL);
    struct write write = {VERB_SET, .operand = {value, value_size},
                          .options = options ? *options : (slab_write_options_t){0}};
    return submit(store, &write, key, key_size);
}

int slab_store_set(slab_store_t *store, const void *key, size_t key_size, const void *value,
                   size_t value_size, uint64_t ttl_ms)
{
    struct write write = {VERB_SET, .operand = {value, value_size}, .options.ttl_ms = ttl_ms};
    return submit(store, &write, key, key_size);
}

static int modify(slab_store_t *store, const void *key, size_t key_size, struct write write,
                  slab_condition_t condition, uint64_t *result)
{
    write.options.condition = condition;
    write.options.flags = SLAB_KEEP_EXPIRY;
    int status = submit(store, &write, key, key_size);
    if (status == 0 && result)
        *result = write.number;
    return status;
}

int slab_store_append(slab_store_t *store, const void *key, size_t key_size, const void *bytes,
                      size_t size)
{
    return modify(store, key, key_size, (struct write){VERB_APPEND, .operand = {bytes, size}},
                  SLAB_IF_PRESENT, NULL);
}

int slab_store_prepend(slab_store_t *store, const void *key, size_t key_size, const void *bytes,
                       size_t size)
{
    return modify(store, key, key_size, (struct write){VERB_PREPEND, .operand = {bytes, size}},
                  SLAB_IF_PRESENT, NULL);
}

int slab_store_increment(slab_store_t *store, const void *key, size_t key_size, uint64_t delta,
                         uint64_t *result)
{
    return modify(store, key, key_size, (struct write){VERB_INCREMENT, .delta = delta},
                  SLAB_IF_PRESENT, result);
}

int slab_store_increment_or_create(slab_store_t *store, const void *key, size_t key_size,
                                   uint64_t delta, uint64_t ttl_ms, uint64_t *result)
{
    struct write write = {VERB_INCREMENT, .delta = delta, .options.ttl_ms = ttl_ms};
    return modify(store, key, key_size, write, SLAB_ALWAYS, result);
}

int slab_store_decrement(slab_store_t *store, const void *key, size_t key_size, uint64_t delta,
                         uint64_t *result)
{
    return modify(store, key, key_size, (struct write){VERB_DECREMENT, .delta = delta},
                  SLAB_IF_PRESENT, result);
}

/* ---- Drafts ---- */

slab_item_t *slab_store_alloc(slab_store_t *store, const void *key, size_t key_size,
                              size_t value_size, void **value)
{
    struct write write = {VERB_ALLOC, .operand.size = value_size};
    if (!value)
        return null_with(EINVAL);
    if (submit(store, &write, key, key_size) != 0)
        return NULL;
    struct item *draft = write.chunk;
    item_lay_out(draft, write.key, value_size);
    POKE(draft->expires_ms, NEVER);
    draft->version = 0;
    draft->tag = 0;
    draft->used_at = tick_of(write.now);
    pins_add_draft(store, draft);
    *value = item_value(draft);
    return item_handle(draft);
}

int slab_store_publish(slab_store_t *store, slab_item_t *handle,
                       const slab_write_options_t *options)
{
    if (!are_valid(options) || !handle || !pins_take_draft(store, item_of(handle)))
        return status_of(EINVAL);
    struct item *draft = item_of(handle);
    struct write write = {VERB_SET,
                          .key = item_key(draft),
                          .options = options ? *options : (slab_write_options_t){0},
                          .class = store_class_of(store, draft),
                          .chunk = draft,
                          .is_draft = true};
    int error = perform(store, &write);
    if (error)
        pins_add_draft(store, draft);
    return status_of(error);
}
