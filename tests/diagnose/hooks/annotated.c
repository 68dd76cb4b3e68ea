/* Uses a cache and a pool under a memory checker. The argument names a mistake to make. */
#include <slabmalloc.h>
#include <string.h>

enum { SIZE = 20, OBJECTS = 1000 };

static int construct(void *object, void *unused)
{
    (void)unused;
    memset(object, 1, SIZE);
    return 0;
}

static void destruct(void *object, void *sum)
{
    *(int *)sum += ((char *)object)[SIZE - 1];
}

/* Released slabs must be fit for their next user. */
static void reuse_memory(void)
{
    for (size_t size = 16; size <= 1 << 20; size *= 2)
        slab_free(memset(slab_malloc(size), 2, size));
}

static void use_correctly(slab_cache_t *cache, slab_pool_t *pool)
{
    static void *objects[OBJECTS];
    for (size_t round = 0; round < 2; round++) {
        slab_cache_free_batch(cache, objects, slab_cache_alloc_batch(cache, objects, OBJECTS));
        for (size_t i = 0; i < OBJECTS; i++)
            objects[i] = memset(slab_pool_alloc(pool, i + round), 3, i + round);
        for (size_t i = 0; i < OBJECTS; i++)
            slab_free(objects[i]);
        slab_cache_shrink(cache);
        reuse_memory();
        slab_trim();
    }
}

int main(int count, char **arguments)
{
    const char *mistake = count > 1 ? arguments[1] : "";
    int sum = 0;
    slab_cache_options_t options = {.construct = construct, .destruct = destruct, .context = &sum};
    slab_cache_t *cache = slab_cache_create("cache", SIZE, &options);
    slab_pool_t *pool = slab_pool_create("pool", NULL);
    if (!mistake[0])
        use_correctly(cache, pool);

    volatile char *object = slab_cache_alloc(cache);
    volatile char *chunk = slab_pool_alloc(pool, SIZE);
    volatile char *victim = strstr(mistake, "pool") ? chunk : object;
    if (strstr(mistake, "overflow"))
        victim[SIZE] = 0;
    slab_free((void *)victim);
    if (strstr(mistake, "stale"))
        victim[0] = 0;

    slab_cache_destroy(cache);
    slab_pool_destroy(pool);
    reuse_memory();
    return sum > 2 * OBJECTS ? 0 : 2;
}
