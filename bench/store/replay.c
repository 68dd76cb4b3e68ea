/* replay MIB BATCH WARM_UP FACTOR < TRACE
 *
 * Plays a trace against a store, as `run` plays it against memcached: gets a batch of keys, then
 * sets those that missed. Prints the hits after the first WARM_UP requests, the items held, and the
 * bytes of slabs and index. */
#include "common/bench.h"

#include <slabmalloc/store.h>

enum { KEY_SIZE = 16, BATCH_LIMIT = 1000, VALUE_LIMIT = 1 << 16 };

struct request {
    uint32_t key, value_size;
};

static const char *key_of(struct request request)
{
    static char text[KEY_SIZE + 1];
    snprintf(text, sizeof text, "key:%012u", request.key);
    return text;
}

static size_t play_batch(slab_store_t *store, struct request *requests, size_t count)
{
    static const char value[VALUE_LIMIT];
    size_t misses = 0;
    for (size_t i = 0; i < count; i++) {
        slab_item_t *item = slab_store_get(store, key_of(requests[i]), KEY_SIZE);
        if (!item)
            requests[misses++] = requests[i];
        slab_item_release(store, item);
    }
    for (size_t i = 0; i < misses; i++)
        if (requests[i].value_size > sizeof value ||
            slab_store_set(store, key_of(requests[i]), KEY_SIZE, value, requests[i].value_size, 0))
            die("a write failed");
    return count - misses;
}

int main(int count, char **arguments)
{
    size_t batch = count == 5 ? strtoul(arguments[2], NULL, 10) : 0;
    if (batch == 0 || batch > BATCH_LIMIT)
        die("usage: replay MIB BATCH WARM_UP FACTOR < TRACE");
    size_t warm_up = strtoul(arguments[3], NULL, 10);
    slab_store_options_t options = {.pool.limit_bytes = strtoul(arguments[1], NULL, 10) * MIB};
    options.pool.growth_factor = strtod(arguments[4], NULL);
    slab_store_t *store = need(slab_store_create("replay", &options));

    static struct request requests[BATCH_LIMIT];
    size_t hits = 0;
    for (size_t done = 0, some; (some = fread(requests, sizeof *requests, batch, stdin));
         done += some) {
        size_t batch_hits = play_batch(store, requests, some);
        hits += done >= warm_up ? batch_hits : 0;
    }
    slab_store_stats_t stats;
    slab_store_stats(store, &stats);
    printf("%zu %zu %zu\n", hits, stats.items, stats.slabs * MIB + stats.index_bytes);
    slab_store_destroy(store);
    return 0;
}
