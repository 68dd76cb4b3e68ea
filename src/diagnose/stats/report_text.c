#include "diagnose/stats/report.h"

#include "base/text.h"
#include "objects/zone/directory.h"

#include <inttypes.h>

static void write_class_heading(struct writer *out)
{
    writer_format(out, "  %10s %10s %8s %12s %12s", "size", "per slab", "slabs", "used", "free");
}

static void write_class(struct writer *out, const slab_class_stats_t *class)
{
    writer_format(out, "  %10zu %10zu %8zu %12zu %12zu", class->chunk_size, class->chunks_per_slab,
                  class->slabs, class->used_chunks, class->free_chunks);
}

static void write_zone_heading(struct writer *out, const struct zone *zone, size_t in_use_bytes,
                               size_t slab_bytes, size_t limit_bytes)
{
    writer_format(out, "%s ", zone->kind->noun);
    writer_put_quoted(out, zone->name);
    writer_format(out, ": %s in use, %s in slabs", amount_of_bytes(in_use_bytes).text,
                  amount_of_bytes(slab_bytes).text);
    if (limit_bytes)
        writer_format(out, ", limit %s", amount_of_bytes(limit_bytes).text);
    writer_format(out, "\n");
    write_class_heading(out);
}

static void text_write_cache(struct writer *out, const slab_cache_t *cache)
{
    slab_cache_stats_t stats = census_of_cache(cache);
    size_t per_slab = (stats.used_objects + stats.free_objects) / max_size(stats.slabs, 1);
    write_zone_heading(out, &cache->zone, stats.in_use_bytes, stats.slab_bytes, stats.limit_bytes);
    writer_format(out, "\n");
    write_class(out, &(slab_class_stats_t){.chunk_size = stats.object_size,
                                           .chunks_per_slab = per_slab,
                                           .slabs = stats.slabs,
                                           .used_chunks = stats.used_objects,
                                           .free_chunks = stats.free_objects});
    writer_format(out, "\n");
}

static void text_write_pool(struct writer *out, const slab_pool_t *pool)
{
    slab_pool_stats_t stats = census_of_pool(pool);
    write_zone_heading(out, &pool->zone, stats.in_use_bytes, stats.slab_bytes, stats.limit_bytes);
    writer_format(out, " %12s\n", "asked/given");
    for (size_t i = 0; i < pool->family.count; i++) {
        slab_class_stats_t class;
        pool_class_stats(pool, i, &class);
        if (!class.granted_bytes)
            continue;
        write_class(out, &class);
        writer_format(out, " %11u%%\n", amount_percent(class.requested_bytes, class.granted_bytes));
    }
}

static void text_write_heap(struct writer *out, const slab_heap_t *heap)
{
    slab_heap_stats_t stats = heap_stats(heap);
    writer_format(out, "heap ");
    writer_put_quoted(out, heap->zone.name);
    writer_format(out, ": %s in use in %zu block%s, %s held, peak %s",
                  amount_of_bytes(stats.in_use_bytes).text, stats.used_blocks,
                  stats.used_blocks == 1 ? "" : "s", amount_of_bytes(stats.held_bytes).text,
                  amount_of_bytes(stats.peak_bytes).text);
    if (stats.limit_bytes)
        writer_format(out, ", limit %s", amount_of_bytes(stats.limit_bytes).text);
    writer_format(out, "\n");
}

static void write_zone_if_named(struct zone *zone, void *out)
{
    if (!zone->name[0])
        return;
    if (cache_of(zone))
        text_write_cache(out, cache_of(zone));
    else if (heap_of(zone))
        text_write_heap(out, heap_of(zone));
    else
        text_write_pool(out, pool_of(zone));
}

static void write_part(struct writer *out, const char *name, size_t bytes, size_t part,
                       const char *part_name)
{
    writer_format(out, "  %-12s%10s  (%s %s)\n", name, amount_of_bytes(bytes).text,
                  amount_of_bytes(part).text, part_name);
}

static void write_calls(struct writer *out, const char *name, uint64_t calls, uint64_t bytes)
{
    writer_format(out, "  %-12s%10s  in %" PRIu64 " call%s\n", name, amount_of_bytes(bytes).text,
                  calls, calls == 1 ? "" : "s");
}

static void write_totals(struct writer *out, const slab_stats_t *stats)
{
    write_part(out, "in use", stats->in_use_bytes, stats->large_bytes, "in large blocks");
    write_part(out, "cached", stats->cached_bytes, stats->thread_cache_bytes, "in threads");
    write_part(out, "resident", stats->resident_bytes, stats->metadata_bytes, "of metadata");
    writer_format(out, "  %-12s%10s\n", "peak", amount_of_bytes(stats->peak_bytes).text);
    if (stats->limit_bytes)
        writer_format(out, "  %-12s%10s\n", "limit", amount_of_bytes(stats->limit_bytes).text);
    writer_format(out, "  %-12s%10s\n", "mapped", amount_of_bytes(stats->mapped_bytes).text);
    writer_format(out, "  %-12s%9u%%\n", "utilization",
                  amount_percent(stats->in_use_bytes, stats->resident_bytes));
    writer_format(out, "  %-12s%10" PRIu64 "  (%" PRIu64 " started)\n", "threads", stats->threads,
                  stats->threads_started);
    write_calls(out, "mmap", stats->mmap_calls, stats->mmap_bytes);
    write_calls(out, "munmap", stats->munmap_calls, stats->munmap_bytes);
    write_calls(out, "mremap", stats->mremap_calls, stats->mremap_bytes);
    write_calls(out, "purge", stats->purge_calls, stats->purge_bytes);
}

static void text_write_process(struct writer *out, const char *occasion)
{
    struct census census;
    census_take(&census);
    writer_format(out, "slabmalloc: statistics of ");
    writer_put_process(out);
    writer_format(out, "%s%s\n", occasion ? " " : "", occasion ? occasion : "");
    write_totals(out, &census.stats);
    writer_format(out, "size classes\n");
    write_class_heading(out);
    writer_format(out, "\n");
    for (size_t i = 0; i < PLAIN_CLASS_COUNT; i++) {
        slab_class_stats_t class = census_class_stats(&census, i);
        if (!class.slabs)
            continue;
        write_class(out, &class);
        writer_format(out, "\n");
    }
    directory_for_each(write_zone_if_named, out);
}

const struct report_format report_text = {text_write_process, text_write_cache, text_write_pool,
                                          text_write_heap};
