/* Each key is the name of a field in a public struct. */
#include "diagnose/stats/report.h"

#include "objects/zone/directory.h"

#include <inttypes.h>

struct json {
    struct writer *out;
    bool is_first; /* nothing is in the innermost object or array yet */
};

#define WRITE_FIELD(json, stats, field) write_number(json, #field, (stats).field)

/* `key` is NULL except in an object. */
static void start_value(struct json *json, const char *key)
{
    if (!json->is_first)
        writer_format(json->out, ",");
    if (key)
        writer_format(json->out, "\"%s\":", key);
    json->is_first = false;
}

static void open_bracket(struct json *json, const char *key, char bracket)
{
    start_value(json, key);
    writer_put(json->out, &bracket, 1);
    json->is_first = true;
}

static void close_bracket(struct json *json, char bracket)
{
    writer_put(json->out, &bracket, 1);
    json->is_first = false;
}

static void write_number(struct json *json, const char *key, uint64_t number)
{
    start_value(json, key);
    writer_format(json->out, "%" PRIu64, number);
}

static void write_text(struct json *json, const char *key, const char *text)
{
    start_value(json, key);
    writer_put_quoted(json->out, text);
}

/* Leaves the object open. */
static void open_class(struct json *json, slab_class_stats_t class)
{
    open_bracket(json, NULL, '{');
    WRITE_FIELD(json, class, chunk_size);
    WRITE_FIELD(json, class, chunks_per_slab);
    WRITE_FIELD(json, class, slabs);
    WRITE_FIELD(json, class, used_chunks);
    WRITE_FIELD(json, class, free_chunks);
}

static void open_zone(struct json *json, const struct zone *zone)
{
    open_bracket(json, NULL, '{');
    write_text(json, "name", zone->name);
}

static void add_cache(struct json *json, const slab_cache_t *cache)
{
    slab_cache_stats_t stats = census_of_cache(cache);
    open_zone(json, &cache->zone);
    WRITE_FIELD(json, stats, object_size);
    WRITE_FIELD(json, stats, slabs);
    WRITE_FIELD(json, stats, used_objects);
    WRITE_FIELD(json, stats, free_objects);
    WRITE_FIELD(json, stats, in_use_bytes);
    WRITE_FIELD(json, stats, slab_bytes);
    WRITE_FIELD(json, stats, limit_bytes);
    close_bracket(json, '}');
}

static void add_pool(struct json *json, const slab_pool_t *pool)
{
    slab_pool_stats_t stats = census_of_pool(pool);
    open_zone(json, &pool->zone);
    WRITE_FIELD(json, stats, slab_size);
    WRITE_FIELD(json, stats, slabs);
    WRITE_FIELD(json, stats, used_chunks);
    WRITE_FIELD(json, stats, free_chunks);
    WRITE_FIELD(json, stats, in_use_bytes);
    WRITE_FIELD(json, stats, slab_bytes);
    WRITE_FIELD(json, stats, limit_bytes);
    WRITE_FIELD(json, stats, requested_bytes);
    WRITE_FIELD(json, stats, granted_bytes);
    open_bracket(json, "classes", '[');
    for (size_t i = 0; i < pool->family.count; i++) {
        slab_class_stats_t class;
        pool_class_stats(pool, i, &class);
        open_class(json, class);
        WRITE_FIELD(json, class, requested_bytes);
        WRITE_FIELD(json, class, granted_bytes);
        close_bracket(json, '}');
    }
    close_bracket(json, ']');
    close_bracket(json, '}');
}

static void add_heap(struct json *json, const slab_heap_t *heap)
{
    slab_heap_stats_t stats = heap_stats(heap);
    open_zone(json, &heap->zone);
    WRITE_FIELD(json, stats, used_blocks);
    WRITE_FIELD(json, stats, in_use_bytes);
    WRITE_FIELD(json, stats, large_bytes);
    WRITE_FIELD(json, stats, held_bytes);
    WRITE_FIELD(json, stats, peak_bytes);
    WRITE_FIELD(json, stats, limit_bytes);
    close_bracket(json, '}');
}

static void add_if_named_heap(struct zone *zone, void *json)
{
    if (zone->name[0] && heap_of(zone))
        add_heap(json, heap_of(zone));
}

static void add_if_named_cache(struct zone *zone, void *json)
{
    if (zone->name[0] && cache_of(zone))
        add_cache(json, cache_of(zone));
}

static void add_if_named_pool(struct zone *zone, void *json)
{
    if (zone->name[0] && pool_of(zone))
        add_pool(json, pool_of(zone));
}

static void add_totals(struct json *json, slab_stats_t stats)
{
    WRITE_FIELD(json, stats, in_use_bytes);
    WRITE_FIELD(json, stats, large_bytes);
    WRITE_FIELD(json, stats, cached_bytes);
    WRITE_FIELD(json, stats, thread_cache_bytes);
    WRITE_FIELD(json, stats, resident_bytes);
    WRITE_FIELD(json, stats, metadata_bytes);
    WRITE_FIELD(json, stats, peak_bytes);
    WRITE_FIELD(json, stats, mapped_bytes);
    WRITE_FIELD(json, stats, limit_bytes);
    unsigned thousandths = (unsigned)(stats.utilization * 1000 + 0.5);
    start_value(json, "utilization");
    writer_format(json->out, "%u.%03u", thousandths / 1000, thousandths % 1000);
    WRITE_FIELD(json, stats, threads);
    WRITE_FIELD(json, stats, threads_started);
    WRITE_FIELD(json, stats, mmap_calls);
    WRITE_FIELD(json, stats, mmap_bytes);
    WRITE_FIELD(json, stats, munmap_calls);
    WRITE_FIELD(json, stats, munmap_bytes);
    WRITE_FIELD(json, stats, mremap_calls);
    WRITE_FIELD(json, stats, mremap_bytes);
    WRITE_FIELD(json, stats, purge_calls);
    WRITE_FIELD(json, stats, purge_bytes);
}

static void write_process(struct writer *out, const char *occasion)
{
    struct json json = {out, true};
    struct census census;
    census_take(&census);
    open_bracket(&json, NULL, '{');
    write_number(&json, "pid", (uint64_t)os_thread_self().process);
    write_text(&json, "program", os_program_name());
    write_text(&json, "occasion", occasion ? occasion : "on request");
    add_totals(&json, census.stats);
    open_bracket(&json, "classes", '[');
    for (size_t i = 0; i < PLAIN_CLASS_COUNT; i++) {
        if (!census.classes[i].slabs)
            continue;
        open_class(&json, census_class_stats(&census, i));
        close_bracket(&json, '}');
    }
    close_bracket(&json, ']');
    open_bracket(&json, "heaps", '[');
    directory_for_each(add_if_named_heap, &json);
    close_bracket(&json, ']');
    open_bracket(&json, "caches", '[');
    directory_for_each(add_if_named_cache, &json);
    close_bracket(&json, ']');
    open_bracket(&json, "pools", '[');
    directory_for_each(add_if_named_pool, &json);
    writer_format(out, "]}\n");
}

static void write_cache(struct writer *out, const slab_cache_t *cache)
{
    add_cache(&(struct json){out, true}, cache);
    writer_format(out, "\n");
}

static void write_pool(struct writer *out, const slab_pool_t *pool)
{
    add_pool(&(struct json){out, true}, pool);
    writer_format(out, "\n");
}

static void write_heap(struct writer *out, const slab_heap_t *heap)
{
    add_heap(&(struct json){out, true}, heap);
    writer_format(out, "\n");
}

const struct report_format report_json = {write_process, write_cache, write_pool, write_heap};
