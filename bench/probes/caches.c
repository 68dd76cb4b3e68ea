/* caches [--malloc-only]
 *
 * Times caches and pools against malloc on 64-byte objects. Prints a line for each case: its name,
 * and the nanoseconds to allocate, write to and free one object. */
#include "common/bench.h"

#include <slabmalloc.h>

enum { OBJECT_BYTES = 64, BUFFER_BYTES = 512, BATCH = 64 };
enum { OBJECTS = 1 << 18, TRIALS = 25 }; /* a trial is short, so that some go undisturbed */

/* An object that is dear to set up. */
struct connection {
    pthread_mutex_t lock;
    char *buffer;
    size_t capacity, length;
};

static int connection_construct(void *object, void *context)
{
    (void)context;
    struct connection *connection = object;
    connection->buffer = need(malloc(BUFFER_BYTES));
    connection->capacity = BUFFER_BYTES;
    connection->length = 0;
    return pthread_mutex_init(&connection->lock, NULL);
}

static void connection_destruct(void *object, void *context)
{
    (void)context;
    struct connection *connection = object;
    pthread_mutex_destroy(&connection->lock);
    free(connection->buffer);
}

static void *connection_new(void)
{
    void *connection = need(malloc(sizeof(struct connection)));
    connection_construct(connection, NULL);
    return connection;
}

static void connection_delete(void *connection)
{
    connection_destruct(connection, NULL);
    free(connection);
}

static void use_object(void *object)
{
    *(volatile char *)object = 1;
}

static void use_connection(void *object)
{
    use_object(((struct connection *)object)->buffer);
}

/* Defines the two loops of a case. A macro, so that each holds direct calls and nothing else. */
#define DEFINE_LOOPS(name, allocate, use, release)     \
    static void name##_singly(void *source)            \
    {                                                  \
        (void)source;                                  \
        for (size_t i = 0; i < OBJECTS; i++) {         \
            void *object = (allocate);                 \
            use(object);                               \
            (release);                                 \
        }                                              \
    }                                                  \
    static void name##_together(void *source)          \
    {                                                  \
        (void)source;                                  \
        void *objects[BATCH];                          \
        for (size_t n = 0; n < OBJECTS / BATCH; n++) { \
            for (size_t i = 0; i < BATCH; i++)         \
                use(objects[i] = (allocate));          \
            for (size_t i = 0; i < BATCH; i++) {       \
                void *object = objects[i];             \
                (release);                             \
            }                                          \
        }                                              \
    }

DEFINE_LOOPS(malloc, malloc(OBJECT_BYTES), use_object, free(object))
DEFINE_LOOPS(cache, slab_cache_alloc(source), use_object, slab_cache_free(source, object))
DEFINE_LOOPS(pool, slab_pool_alloc(source, OBJECT_BYTES), use_object,
             slab_pool_free(source, object))
DEFINE_LOOPS(built, connection_new(), use_connection, connection_delete(object))
DEFINE_LOOPS(kept, slab_cache_alloc(source), use_connection, slab_cache_free(source, object))

static void cache_in_batches(void *cache)
{
    void *objects[BATCH];
    for (size_t n = 0; n < OBJECTS / BATCH; n++) {
        if (slab_cache_alloc_batch(cache, objects, BATCH) != BATCH)
            die("out of memory");
        for (size_t i = 0; i < BATCH; i++)
            use_object(objects[i]);
        slab_cache_free_batch(cache, objects, BATCH);
    }
}

struct contender {
    const char *name;
    void (*loop)(void *source);
    void *source; /* a cache or a pool; NULL for malloc */
    uint64_t best_ns;
};

/* The contenders take turns, so that a slow moment of the machine falls on all of them. */
static void race(struct contender *contenders, size_t count, bool malloc_only)
{
    for (size_t turn = 0; turn < TRIALS * count; turn++) {
        struct contender *contender = &contenders[turn % count];
        if (malloc_only && contender->source)
            continue;
        uint64_t start = now_ns();
        contender->loop(contender->source);
        uint64_t elapsed = now_ns() - start;
        if (!contender->best_ns || elapsed < contender->best_ns)
            contender->best_ns = elapsed;
    }
    for (size_t i = 0; i < count; i++)
        if (contenders[i].best_ns)
            printf("%s\t%f\n", contenders[i].name, (double)contenders[i].best_ns / OBJECTS);
}

int main(int argc, char **argv)
{
    slab_cache_options_t alone = {.flags = SLAB_SINGLE_THREAD};
    slab_cache_options_t dear = {.construct = connection_construct,
                                 .destruct = connection_destruct};
    slab_cache_t *shared = need(slab_cache_create("shared", OBJECT_BYTES, NULL));
    slab_cache_t *single = need(slab_cache_create("single", OBJECT_BYTES, &alone));
    slab_cache_t *quick = need(
        slab_cache_create("quick", OBJECT_BYTES, &(slab_cache_options_t){.flags = SLAB_NO_KEEP}));
    slab_cache_t *kept = need(slab_cache_create("connections", sizeof(struct connection), &dear));
    slab_pool_t *pool = need(slab_pool_create("pool", NULL));

    /* A name is "group: case", and the first case of each group is the one that uses malloc. */
    struct contender contenders[] = {
        {"1 live: malloc", malloc_singly, NULL, 0},
        {"1 live: SLAB_NO_KEEP cache", cache_singly, quick, 0},
        {"1 live: cache", cache_singly, shared, 0},
        {"1 live: single-thread cache", cache_singly, single, 0},
        {"1 live: pool", pool_singly, pool, 0},
        {"64 live: malloc", malloc_together, NULL, 0},
        {"64 live: SLAB_NO_KEEP cache", cache_together, quick, 0},
        {"64 live: cache", cache_together, shared, 0},
        {"64 live: single-thread cache", cache_together, single, 0},
        {"64 live: cache, in batches", cache_in_batches, shared, 0},
        {"64 live: pool", pool_together, pool, 0},
        {"mutex and buffer, 1 live: malloc and set-up", built_singly, NULL, 0},
        {"mutex and buffer, 1 live: cache", kept_singly, kept, 0},
        {"mutex and buffer, 64 live: malloc and set-up", built_together, NULL, 0},
        {"mutex and buffer, 64 live: cache", kept_together, kept, 0},
    };
    race(contenders, LENGTH(contenders), argc == 2 && strcmp(argv[1], "--malloc-only") == 0);
    return EXIT_SUCCESS;
}
