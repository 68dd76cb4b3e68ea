/* replay EXPONENT fixed|log-normal SCAN PLAYER NUMBER
 *
 * Plays a trace, and prints the percentage of hits. SCAN is none, once, twice or same.
 *
 *   store BYTES     a store with this limit; also prints the items that it holds at the end
 *   s3fifo ITEMS    a simulation of S3-FIFO: the better of promoting after one hit, and after two
 *   memcached FD    the server to which this descriptor is connected */
#include "trace.h"

#include <slabmalloc/store.h>
#include <unistd.h>

static const char value[LARGEST_VALUE_SIZE];

/* ---- The store ---- */

static slab_store_t *store;

static size_t play_on_store(const struct request batch[BATCH])
{
    struct request missed[BATCH];
    size_t misses = 0;
    for (size_t i = 0; i < BATCH; i++) {
        slab_item_t *item = slab_store_get(store, key_text(batch[i].key), KEY_SIZE);
        if (!item)
            missed[misses++] = batch[i];
        slab_item_release(store, item);
    }
    for (size_t i = 0; i < misses; i++)
        if (slab_store_set(store, key_text(missed[i].key), KEY_SIZE, value, missed[i].value_size,
                           0))
            die("a write failed");
    return BATCH - misses;
}

static void measure_store(const struct trace *trace, size_t bytes)
{
    store = need(slab_store_create("replay", &(slab_store_options_t){.pool.limit_bytes = bytes}));
    double percent = play_trace(trace, play_on_store);
    slab_store_stats_t stats;
    slab_store_stats(store, &stats);
    printf("%f %zu\n", percent, stats.items);
    slab_store_destroy(store);
}

/* ---- S3-FIFO: a small queue of a tenth, a main one, and as many ghosts as that holds ---- */

struct fifo {
    uint32_t *keys;
    size_t pushed, popped;
};

static struct {
    size_t capacity, hits_for_main;
    struct fifo small, main;
    uint32_t ghosts_made;
    struct entry {
        uint32_t ghost_number; /* from 1; or 0 */
        uint8_t hits;
        bool is_held;
    } * entries;
} cache;

static size_t length_of(const struct fifo *fifo)
{
    return fifo->pushed - fifo->popped;
}

static void push(struct fifo *fifo, uint32_t key)
{
    fifo->keys[fifo->pushed++ % cache.capacity] = key;
}

static void step_toward_eviction(void)
{
    bool is_small = length_of(&cache.small) * 10 >= cache.capacity || !length_of(&cache.main);
    struct fifo *fifo = is_small ? &cache.small : &cache.main;
    uint32_t key = fifo->keys[fifo->popped++ % cache.capacity];
    struct entry *entry = &cache.entries[key];
    if (entry->hits >= (is_small ? cache.hits_for_main : 1)) {
        entry->hits = is_small ? 0 : (uint8_t)(entry->hits - 1);
        push(&cache.main, key);
    } else {
        *entry = (struct entry){.ghost_number = is_small ? ++cache.ghosts_made : 0};
    }
}

static void insert(uint32_t key)
{
    uint32_t number = cache.entries[key].ghost_number;
    bool is_ghost = number && cache.ghosts_made - number < cache.capacity * 9 / 10;
    while (length_of(&cache.small) + length_of(&cache.main) == cache.capacity)
        step_toward_eviction();
    cache.entries[key] = (struct entry){.is_held = true};
    push(is_ghost ? &cache.main : &cache.small, key);
}

static size_t play_on_simulation(const struct request batch[BATCH])
{
    uint32_t missed[BATCH];
    size_t misses = 0;
    for (size_t i = 0; i < BATCH; i++) {
        struct entry *entry = &cache.entries[batch[i].key];
        if (!entry->is_held)
            missed[misses++] = batch[i].key;
        else if (entry->hits < 3)
            entry->hits++;
    }
    for (size_t i = 0; i < misses; i++)
        if (!cache.entries[missed[i]].is_held)
            insert(missed[i]);
    return BATCH - misses;
}

static double simulate(const struct trace *trace, size_t items, size_t hits_for_main)
{
    memset(&cache, 0, sizeof cache);
    cache.capacity = items;
    cache.hits_for_main = hits_for_main;
    cache.small.keys = need(calloc(items, sizeof(uint32_t)));
    cache.main.keys = need(calloc(items, sizeof(uint32_t)));
    cache.entries = need(calloc(ALL_KEYS, sizeof(struct entry)));
    double percent = play_trace(trace, play_on_simulation);
    free(cache.small.keys);
    free(cache.main.keys);
    free(cache.entries);
    return percent;
}

/* ---- memcached ---- */

static FILE *requests, *replies;

/* Reads the reply for one more key, and returns the key; or UINT32_MAX at the end. */
static uint32_t read_hit(void)
{
    static char text[LARGEST_VALUE_SIZE + 2];
    if (!fgets(text, sizeof text, replies))
        die("memcached hung up");
    if (strcmp(text, "END\r\n") == 0)
        return UINT32_MAX;
    if (strncmp(text, "VALUE key:", strlen("VALUE key:")) != 0)
        die(text);
    uint32_t key = (uint32_t)strtoul(text + strlen("VALUE key:"), NULL, 10);
    size_t size = strtoul(strrchr(text, ' '), NULL, 10) + 2;
    if (size > sizeof text || fread(text, 1, size, replies) != size)
        die("memcached sent a bad value");
    return key;
}

static size_t play_on_memcached(const struct request batch[BATCH])
{
    fputs("get", requests);
    for (size_t i = 0; i < BATCH; i++)
        fprintf(requests, " %s", key_text(batch[i].key));
    fputs("\r\n", requests);
    fflush(requests);
    size_t hits = 0;
    uint32_t next_hit = read_hit();
    for (size_t i = 0; i < BATCH; i++) {
        if (batch[i].key == next_hit) {
            hits++;
            next_hit = read_hit();
            continue;
        }
        fprintf(requests, "set %s 0 0 %u noreply\r\n", key_text(batch[i].key), batch[i].value_size);
        fwrite(value, 1, batch[i].value_size, requests);
        fputs("\r\n", requests);
    }
    if (next_hit != UINT32_MAX)
        die("memcached answered out of order");
    return hits;
}

static void measure_memcached(const struct trace *trace, int connection)
{
    /* A batch's sets go out with the next get, and never before the replies have been read. */
    static char buffer[BATCH * (LARGEST_VALUE_SIZE + 100)];
    requests = fdopen(connection, "w");
    replies = fdopen(dup(connection), "r");
    if (!requests || !replies)
        die("no connection to memcached");
    setvbuf(requests, buffer, _IOFBF, sizeof buffer);
    printf("%f\n", play_trace(trace, play_on_memcached));
    fclose(requests);
    fclose(replies);
}

int main(int count, char **arguments)
{
    static const char usage[] = "usage: replay EXPONENT fixed|log-normal SCAN PLAYER NUMBER";
    static const char *const scans[] = {"none", "once", "twice", "same"};
    if (count != 6)
        die(usage);
    struct trace trace = {strtod(arguments[1], NULL), strcmp(arguments[2], "fixed") != 0, 0};
    while (trace.scan < LENGTH(scans) && strcmp(arguments[3], scans[trace.scan]) != 0)
        trace.scan++;
    size_t number = strtoul(arguments[5], NULL, 10);
    if (trace.scan == LENGTH(scans) || !(trace.exponent > 0) || trace.exponent == 1 || !number)
        die(usage);
    if (strcmp(arguments[4], "store") == 0)
        measure_store(&trace, number);
    else if (strcmp(arguments[4], "s3fifo") == 0)
        printf("%f\n", fmax(simulate(&trace, number, 1), simulate(&trace, number, 2)));
    else if (strcmp(arguments[4], "memcached") == 0)
        measure_memcached(&trace, (int)number);
    else
        die(usage);
    return 0;
}
