/* A plugin with the embed library inside it. */
#include "support/require.h"

#include <slabmalloc.h>

void plugin_work(void *unused)
{
    (void)unused;
    slab_cache_t *cache = slab_cache_create("plugin", 100, NULL);
    void *block = slab_malloc(100);
    void *object = slab_cache_alloc(cache);
    require(slab_owns(block) && slab_owns(object));
    slab_free(block);
    slab_free(object);
    require(slab_cache_destroy(cache) == 0);
}
