/* Keeps rendered pages in 16 MiB, each for a minute at most. */
#include <slabmalloc/store.h>
#include <stdio.h>
#include <string.h>

enum { PAGE_SIZE = 2000, TTL_MS = 60000 };

/* The page, pinned; or NULL. On a miss it is rendered straight into the store. */
static slab_item_t *fetch_page(slab_store_t *store, const char *path)
{
    slab_item_t *item = slab_store_get(store, path, strlen(path));
    if (item)
        return item;
    void *page;
    item = slab_store_alloc(store, path, strlen(path), PAGE_SIZE, &page);
    if (item) {
        memset(page, 0, PAGE_SIZE);
        snprintf(page, PAGE_SIZE, "<h1>%s</h1>", path);
        slab_store_publish(store, item, &(slab_write_options_t){.ttl_ms = TTL_MS});
    }
    return item;
}

int main(void)
{
    slab_store_options_t options = {.pool = {.limit_bytes = 16 << 20}};
    slab_store_t *store = slab_store_create("pages", &options);
    if (!store) {
        perror("slab_store_create");
        return 1;
    }

    /* Readers come back to 100 pages, while a crawler asks for each of 50,000 once. */
    for (int request = 0; request < 100000; request++) {
        char path[32];
        snprintf(path, sizeof path, "/page/%d", request % 2 ? request % 200 : request);
        slab_item_t *page = fetch_page(store, path);
        if (!page || !strstr(slab_item_value(page, NULL), path))
            return 1;
        slab_item_release(store, page);
    }

    slab_store_stats_t stats;
    slab_store_stats(store, &stats);
    printf("%llu hits, %llu misses; %llu pages evicted, %llu of them unread\n",
           (unsigned long long)stats.hits, (unsigned long long)stats.misses,
           (unsigned long long)stats.evicted, (unsigned long long)stats.evicted_unread);
    slab_store_destroy(store);
    return 0;
}
