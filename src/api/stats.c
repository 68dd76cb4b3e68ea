/* The calls for statistics and the walk. */
#include "api/runtime.h"
#include "diagnose/stats/report.h"
#include "diagnose/walk/walk.h"

int slab_stats(slab_stats_t *stats)
{
    if (!stats)
        return status_of(EINVAL);
    struct census census;
    runtime_ensure();
    census_take(&census);
    *stats = census.stats;
    return 0;
}

size_t slab_class_count(void)
{
    return PLAIN_CLASS_COUNT;
}

int slab_class_stats(size_t index, slab_class_stats_t *stats)
{
    if (index >= PLAIN_CLASS_COUNT || !stats)
        return status_of(EINVAL);
    struct census census;
    runtime_ensure();
    census_take(&census);
    *stats = census_class_stats(&census, index);
    return 0;
}

int slab_heap_stats(const slab_heap_t *heap, slab_heap_stats_t *stats)
{
    if (!heap || !stats)
        return status_of(EINVAL);
    *stats = heap_stats(heap);
    return 0;
}

int slab_cache_stats(const slab_cache_t *cache, slab_cache_stats_t *stats)
{
    if (!cache || !stats)
        return status_of(EINVAL);
    *stats = census_of_cache(cache);
    return 0;
}

int slab_pool_stats(const slab_pool_t *pool, slab_pool_stats_t *stats)
{
    if (!pool || !stats)
        return status_of(EINVAL);
    *stats = census_of_pool(pool);
    return 0;
}

/* ---- In writing ---- */

static const struct report_format *find_format(slab_format_t format)
{
    return format == SLAB_FORMAT_TEXT   ? &report_text
           : format == SLAB_FORMAT_JSON ? &report_json
                                        : NULL;
}

static int finish(struct writer *out)
{
    writer_flush(out);
    return status_of(out->error);
}

int slab_stats_write(int fd, slab_format_t format)
{
    if (!find_format(format))
        return status_of(EINVAL);
    struct writer out = {.fd = fd};
    runtime_ensure();
    find_format(format)->process(&out, NULL);
    return finish(&out);
}

int slab_heap_stats_write(const slab_heap_t *heap, int fd, slab_format_t format)
{
    if (!heap || !find_format(format))
        return status_of(EINVAL);
    struct writer out = {.fd = fd};
    find_format(format)->heap(&out, heap);
    return finish(&out);
}

int slab_cache_stats_write(const slab_cache_t *cache, int fd, slab_format_t format)
{
    if (!cache || !find_format(format))
        return status_of(EINVAL);
    struct writer out = {.fd = fd};
    find_format(format)->cache(&out, cache);
    return finish(&out);
}

int slab_pool_stats_write(const slab_pool_t *pool, int fd, slab_format_t format)
{
    if (!pool || !find_format(format))
        return status_of(EINVAL);
    struct writer out = {.fd = fd};
    find_format(format)->pool(&out, pool);
    return finish(&out);
}

/* ---- The walk ---- */

int slab_walk(int (*visit)(void *block, size_t size, void *context), void *context)
{
    if (!visit)
        return status_of(EINVAL);
    runtime_ensure();
    struct array stretches = walk_list_stretches();
    int result = stretches.has_failed ? status_of(ENOMEM) : 0;
    for (size_t i = 0; !result && i < stretches.count; i++) {
        const struct stretch *stretch = array_at(&stretches, i);
        for (size_t j = 0; !result && j < stretch->count; j++)
            result = visit(stretch->first + j * stretch->block_size, stretch->block_size, context);
    }
    array_dispose(&stretches);
    return result;
}
