/* Succeeds if an item can be stored and read back. Valid as C and as C++. */
#include <slabmalloc/store.h>
#include <string.h>

int main(void)
{
    slab_store_t *store = slab_store_create("consumer", NULL);
    if (!store || slab_store_set(store, "key", 3, "value", 5, 0) != 0)
        return 1;
    slab_item_t *item = slab_store_get(store, "key", 3);
    size_t size = 0;
    bool is_intact = item && memcmp(slab_item_value(item, &size), "value", 5) == 0 && size == 5;
    slab_item_release(store, item);
    slab_store_destroy(store);
    return is_intact ? 0 : 1;
}
