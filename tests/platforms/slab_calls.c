/* The library's own calls: one pass through each part. */
#include "check.h"

#include <errno.h>
#include <pthread.h>
#include <slabmalloc.h>
#include <slabmalloc/store.h>
#include <string.h>

enum { MIB = 1 << 20, OBJECTS = 5000, OBJECT_SIZE = 200 };

static void *objects[OBJECTS];

static int construct(void *object, void *live_count)
{
    memset(object, 'c', OBJECT_SIZE);
    ++*(_Atomic size_t *)live_count;
    return 0;
}

static void destruct(void *object, void *live_count)
{
    CHECK(check_is_filled(object, 'c', OBJECT_SIZE));
    --*(_Atomic size_t *)live_count;
}

static void *free_objects(void *cache)
{
    slab_cache_free_batch(cache, objects, OBJECTS);
    return NULL;
}

static void objects_stay_constructed_when_another_thread_frees_them(void)
{
    _Atomic size_t constructed = 0;
    slab_cache_options_t options = {
        .align = 64, .construct = construct, .destruct = destruct, .context = (void *)&constructed};
    slab_cache_t *cache = slab_cache_create("objects", OBJECT_SIZE, &options);
    CHECK(cache);
    for (int round = 0; round < 3; round++) {
        CHECK(slab_cache_alloc_batch(cache, objects, OBJECTS) == OBJECTS);
        for (size_t i = 0; i < OBJECTS; i++)
            CHECK((uintptr_t)objects[i] % 64 == 0 && check_is_filled(objects[i], 'c', OBJECT_SIZE));
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, free_objects, cache) == 0);
        CHECK(pthread_join(thread, NULL) == 0);
    }
    CHECK(constructed >= OBJECTS && slab_cache_destroy(cache) == 0 && constructed == 0);
}

static void a_pool_has_the_same_classes_and_limit_everywhere(void)
{
    slab_pool_options_t options = {.min_size = 80, .align = 8, .limit_bytes = (size_t)2 * MIB};
    slab_pool_t *pool = slab_pool_create("chunks", &options);
    CHECK(pool && slab_pool_class_count(pool) == 42);
    size_t count = 0;
    while (slab_pool_alloc(pool, 80))
        count++;
    CHECK(errno == ENOMEM && count == (size_t)2 * (MIB / 80) && slab_pool_destroy(pool) == count);
}

static void a_full_store_evicts_its_oldest_items(void)
{
    slab_store_options_t options = {.pool.limit_bytes = (size_t)8 * MIB};
    slab_store_t *store = slab_store_create("items", &options);
    CHECK(store);
    char value[1000];
    unsigned key = 0;
    while (key < 20000) {
        memset(value, (int)++key, sizeof value);
        CHECK(slab_store_set(store, &key, sizeof key, value, sizeof value, 0) == 0);
    }
    slab_item_t *item = slab_store_get(store, &key, sizeof key);
    size_t size = 0;
    CHECK(item && !memcmp(slab_item_value(item, &size), value, sizeof value) &&
          size == sizeof value);
    slab_item_release(store, item);
    key = 1;
    CHECK(!slab_store_get(store, &key, sizeof key));
    slab_store_destroy(store);
}

/* With pages larger than the allocator's own, a purge could reach into a neighbour. */
static void trimming_spares_the_live_blocks_among_free_ones(void)
{
    for (size_t size = 100; size < 30000; size *= 3) {
        for (size_t i = 0; i < OBJECTS / 4; i++) {
            objects[i] = slab_calloc(1, size);
            CHECK(objects[i] && check_is_filled(objects[i], 0, size));
            memset(objects[i], 't', size);
        }
        for (size_t i = 0; i < OBJECTS / 4; i++) {
            if (i % 37)
                slab_free(objects[i]);
        }
        slab_trim();
        for (size_t i = 0; i < OBJECTS / 4; i += 37) {
            CHECK(check_is_filled(objects[i], 't', size));
            slab_free(objects[i]);
        }
    }
}

static void the_limit_is_obeyed_and_the_heap_recovers(void)
{
    CHECK(slab_option_set("limit", "32 MiB") == 0);
    for (int round = 0; round < 2; round++) {
        size_t count = 0;
        while (count < OBJECTS && (objects[count] = slab_malloc(MIB)))
            count++;
        CHECK(errno == ENOMEM && count >= 24 && count <= 32);
        while (count)
            slab_free(objects[--count]);
    }
}

int main(int count, char **arguments)
{
    check_page_size(count, arguments);
    RUN(objects_stay_constructed_when_another_thread_frees_them);
    RUN(a_pool_has_the_same_classes_and_limit_everywhere);
    RUN(a_full_store_evicts_its_oldest_items);
    RUN(trimming_spares_the_live_blocks_among_free_ones);
    RUN(the_limit_is_obeyed_and_the_heap_recovers);
    return 0;
}
