/* glibc's calls for statistics, with the numbers of slab_stats. */
#include "api/runtime.h"
#include "diagnose/stats/statistics.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

/* glibc's layouts; musl has neither. The whole heap plays the part of one arena, with no mapped
 * chunks beside it, and the threads' caches that of the fast bins. */
struct mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

struct mallinfo {
    int arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};

/* Also fills in `all`. */
static struct mallinfo2 summarize(struct statistics *all)
{
    runtime_ensure();
    statistics_take(all);
    const slab_stats_t *stats = &all->stats;
    struct mallinfo2 info = {
        .arena = stats->resident_bytes,
        .fsmblks = stats->thread_cache_bytes,
        .uordblks = stats->in_use_bytes,
        .fordblks = stats->resident_bytes - stats->in_use_bytes,
        .keepcost = stats->cached_bytes - stats->thread_cache_bytes,
    };
    for (size_t i = 0; i < PLAIN_CLASS_COUNT; i++) {
        info.ordblks += statistics_of_class(all, i).free_chunks;
        info.smblks += all->classes[i].cached;
    }
    return info;
}

SLAB_API struct mallinfo2 mallinfo2(void)
{
    struct statistics all;
    return summarize(&all);
}

static int saturate(size_t value)
{
    return (int)min_size(value, INT_MAX);
}

SLAB_API struct mallinfo mallinfo(void)
{
    struct mallinfo2 info = mallinfo2();
    return (struct mallinfo){
        .arena = saturate(info.arena),
        .ordblks = saturate(info.ordblks),
        .smblks = saturate(info.smblks),
        .fsmblks = saturate(info.fsmblks),
        .uordblks = saturate(info.uordblks),
        .fordblks = saturate(info.fordblks),
        .keepcost = saturate(info.keepcost),
    };
}

SLAB_API struct mallinfo __libc_mallinfo(void) __attribute__((alias("mallinfo")));

SLAB_API void malloc_stats(void)
{
    slab_stats_write(STDERR_FILENO, SLAB_FORMAT_TEXT);
}

/* The stream may allocate, so the statistics are complete before anything is written. */
SLAB_API int malloc_info(int options, FILE *stream)
{
    if (options != 0 || !stream)
        return status_of(EINVAL);
    struct statistics all;
    struct mallinfo2 info = summarize(&all);

    bool is_good = fputs("<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n", stream) >= 0;
    for (size_t i = 0; i < PLAIN_CLASS_COUNT; i++) {
        slab_class_stats_t class = statistics_of_class(&all, i);
        if (class.free_chunks)
            is_good &=
                fprintf(stream, "<size from=\"%zu\" to=\"%zu\" total=\"%zu\" count=\"%zu\"/>\n",
                        i ? class_size(i - 1) + 1 : 1, class.chunk_size,
                        class.free_chunks * class.chunk_size, class.free_chunks) >= 0;
    }
    is_good &= fprintf(stream,
                       "</sizes>\n</heap>\n"
                       "<total type=\"fast\" count=\"%zu\" size=\"%zu\"/>\n"
                       "<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n"
                       "<total type=\"mmap\" count=\"0\" size=\"0\"/>\n"
                       "<system type=\"current\" size=\"%zu\"/>\n"
                       "<system type=\"max\" size=\"%zu\"/>\n"
                       "<aspace type=\"total\" size=\"%zu\"/>\n"
                       "</malloc>\n",
                       info.smblks, info.fsmblks, excess_over(info.ordblks, info.smblks),
                       excess_over(info.fordblks, info.fsmblks), info.arena, all.stats.peak_bytes,
                       all.stats.mapped_bytes) >= 0;
    return is_good ? 0 : -1;
}
