/* A second destroy is refused before anything is read through the handle. */
#include "support/child.h"
#include "support/test.h"

#include <slabmalloc.h>

/* So many that their memory is unmapped, and that no heap is kept as a spare. */
enum { MANY = 3000 };

TEST_UNDER(destroying_twice_aborts, "", OPTIONS("debug"))
{
    slab_cache_t *cache = slab_cache_create(NULL, 8, NULL);
    slab_pool_t *pool = slab_pool_create(NULL, NULL);
    slab_heap_t *heap = slab_heap_create(NULL, NULL);
    assert_aborts("no living pool", slab_pool_destroy((slab_pool_t *)heap));
    slab_cache_destroy(cache);
    slab_pool_destroy(pool);
    slab_heap_destroy(heap);
    assert_aborts("no living cache: destroyed twice", slab_cache_destroy(cache));
    assert_aborts("no living pool: destroyed twice", slab_pool_destroy(pool));
    assert_aborts("no living heap: destroyed twice", slab_heap_destroy(heap));
}

TEST(that_holds_when_the_handles_memory_is_gone)
{
    static slab_heap_t *heaps[MANY];
    static slab_cache_t *caches[MANY];
    assert_aborts("never created", slab_heap_destroy((slab_heap_t *)64));
    for (size_t i = 0; i < MANY; i++) {
        heaps[i] = slab_heap_create(NULL, NULL);
        caches[i] = slab_cache_create(NULL, 8, NULL);
    }
    for (size_t i = 0; i < MANY; i++)
        assert_int_equal(slab_heap_destroy(heaps[i]) + slab_cache_destroy(caches[i]), 0);
    assert_aborts("destroyed twice", slab_heap_destroy(heaps[MANY / 2]));
    assert_aborts("destroyed twice", slab_cache_destroy(caches[MANY / 2]));
}

static void destroy_own_cache(void *object, void *cache)
{
    (void)object;
    slab_cache_destroy(*(slab_cache_t **)cache);
}

TEST(so_does_a_destroy_from_within_the_first)
{
    static slab_cache_t *cache;
    cache = slab_cache_create(
        NULL, 8, &(slab_cache_options_t){.destruct = destroy_own_cache, .context = (void *)&cache});
    slab_cache_alloc(cache);
    assert_aborts("destroyed twice", slab_cache_destroy(cache));
}
