/* Chooses a growth factor: fills a 32 MiB pool with messages, and compares what fits. */
#include <slabmalloc.h>
#include <stdio.h>

static int try_factor(double factor)
{
    slab_pool_options_t options = {
        .min_size = 256, .max_size = 1024, .growth_factor = factor, .limit_bytes = 32 << 20};
    slab_pool_t *pool = slab_pool_create("messages", &options);
    if (!pool) {
        perror("slab_pool_create");
        return 1;
    }

    size_t messages = 0;
    while (slab_pool_alloc(pool, 200 + messages % 800))
        messages++;

    slab_pool_stats_t stats;
    slab_pool_stats(pool, &stats);
    printf("factor %.2f: %2zu classes, %zu messages, %4.1f%% lost to rounding\n", factor,
           slab_pool_class_count(pool), messages,
           100 - 100 * (double)stats.requested_bytes / (double)stats.granted_bytes);

    slab_pool_destroy(pool); /* frees every message */
    return 0;
}

int main(void)
{
    return try_factor(2) || try_factor(1.25) || try_factor(1.05);
}
