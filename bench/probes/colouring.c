/* Walks one hot field of many 4 KiB objects. Without colouring, the fields all compete for the
 * same few sets of the processor's caches. Prints a line for each number of objects: that number,
 * and the nanoseconds for each visit with colouring on and off. */
#include "common/bench.h"

#include <slabmalloc.h>

enum { VISITS = 1 << 18, TRIALS = 5 };

struct object {
    struct object *volatile next; /* the hot field */
    char cold[4 * KIB - sizeof(void *)];
};

/* Each object joins the ring at a random place, so that no prefetcher can guess the order. */
static struct object *ring_make(slab_cache_t *cache, size_t count)
{
    void **objects = table_make(count);
    uint64_t seed = 1;
    struct object *first = objects[0] = need(slab_cache_alloc(cache));
    first->next = first;
    for (size_t i = 1; i < count; i++) {
        struct object *object = objects[i] = need(slab_cache_alloc(cache));
        struct object *before = objects[random_below(&seed, i)];
        object->next = before->next;
        before->next = object;
    }
    free((void *)objects);
    return first;
}

static double ns_per_visit(size_t count, unsigned flags)
{
    slab_cache_options_t options = {.flags = flags};
    slab_cache_t *cache = need(slab_cache_create("ring", sizeof(struct object), &options));
    struct object *object = ring_make(cache, count);
    uint64_t best = UINT64_MAX;
    for (size_t trial = 0; trial < TRIALS; trial++) {
        uint64_t start = now_ns();
        for (size_t visit = 0; visit < VISITS; visit++)
            object = object->next;
        uint64_t elapsed = now_ns() - start;
        if (elapsed < best)
            best = elapsed;
    }
    slab_cache_destroy(cache);
    return (double)best / VISITS;
}

int main(void)
{
    static const size_t counts[] = {100, 500, 2500, 12500};
    for (size_t i = 0; i < LENGTH(counts); i++) {
        double on = ns_per_visit(counts[i], 0);
        double off = ns_per_visit(counts[i], SLAB_NO_COLOR);
        printf("%zu\t%f\t%f\n", counts[i], on, off);
    }
    return EXIT_SUCCESS;
}
