/* A cache of connections, each of which keeps its mutex and its buffer from one use to the next. */
#include <pthread.h>
#include <slabmalloc.h>
#include <stdio.h>
#include <stdlib.h>

enum { BUFFER_SIZE = 4096 };

struct connection {
    pthread_mutex_t lock;
    char *buffer;
};

static int construct(void *object, void *context)
{
    struct connection *connection = object;
    connection->buffer = malloc(BUFFER_SIZE);
    if (!connection->buffer)
        return -1;
    pthread_mutex_init(&connection->lock, NULL);
    ++*(int *)context;
    return 0;
}

static void destruct(void *object, void *context)
{
    (void)context;
    struct connection *connection = object;
    pthread_mutex_destroy(&connection->lock);
    free(connection->buffer);
}

int main(void)
{
    int constructed = 0;
    slab_cache_options_t options = {
        .construct = construct, .destruct = destruct, .context = &constructed};
    slab_cache_t *cache = slab_cache_create("connections", sizeof(struct connection), &options);
    if (!cache) {
        perror("slab_cache_create");
        return 1;
    }

    int served = 0;
    for (struct connection *connection; served < 1000 && (connection = slab_cache_alloc(cache));) {
        pthread_mutex_lock(&connection->lock);
        snprintf(connection->buffer, BUFFER_SIZE, "request %d", served++);
        pthread_mutex_unlock(&connection->lock);
        slab_cache_free(cache, connection); /* as constructed: unlocked, and with its buffer */
    }
    printf("%d requests served, %d connection constructed\n", served, constructed);

    slab_cache_destroy(cache);
    return served == 1000 ? 0 : 1;
}
