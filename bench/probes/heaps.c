/* heaps [MIMALLOC-LIBRARY...]
 *
 * Times requests that allocate some blocks, write to each, and then drop them all. Prints a line
 * for each case: its name, and the nanoseconds for one request. The first of the libraries that is
 * mimalloc 3 or later has its heaps timed too, in the same process. */
#include "common/bench.h"

#include <dlfcn.h>
#include <slabmalloc.h>

enum { MOST_BLOCKS = 2000, BLOCKS_PER_TRIAL = 100000, TRIALS = 15 };
enum { SMALLEST = 16, LARGEST = 512 }; /* bytes */

/* So many heaps at once are more than either library keeps the memory of. */
enum { OVERLAPPING_REQUESTS = 50 };

/* Each request takes the next stretch of these, so no two in a row are alike. */
static uint16_t sizes[BLOCKS_PER_TRIAL];

/* Both libraries are called through pointers, as they are through a PLT. */
struct heap_calls {
    void *(*create)(void);
    void *(*allocate)(void *heap, size_t size);
    void (*destroy)(void *heap);
};

static void *our_create(void)
{
    return slab_heap_create(NULL, NULL);
}

static void our_destroy(void *heap)
{
    slab_heap_destroy(heap);
}

static struct heap_calls ours = {our_create, NULL, our_destroy};
static struct heap_calls theirs;

/* mimalloc is loaded beside us, and does not become the process's malloc. */
static void find_mimalloc(const char *path)
{
    void *library = theirs.create ? NULL : dlopen(path, RTLD_NOW | RTLD_LOCAL);
    if (!library || !dlsym(library, "mi_heap_main"))
        return;
    theirs.create = (void *(*)(void))dlsym(library, "mi_heap_new");
    theirs.allocate = (void *(*)(void *, size_t))dlsym(library, "mi_heap_malloc");
    theirs.destroy = (void (*)(void *))dlsym(library, "mi_heap_destroy");
}

static inline void *use(void *block)
{
    *(volatile char *)need(block) = 1;
    return block;
}

static void with_malloc(void *unused, size_t blocks)
{
    (void)unused;
    void *held[MOST_BLOCKS];
    for (size_t at = 0; at < BLOCKS_PER_TRIAL; at += blocks) {
        for (size_t i = 0; i < blocks; i++)
            held[i] = use(malloc(sizes[at + i]));
        for (size_t i = 0; i < blocks; i++)
            free(held[i]);
    }
}

static void with_reset(void *heap, size_t blocks)
{
    for (size_t at = 0; at < BLOCKS_PER_TRIAL; at += blocks) {
        for (size_t i = 0; i < blocks; i++)
            use(slab_heap_alloc(heap, sizes[at + i]));
        slab_heap_reset(heap);
    }
}

static void with_frees(void *heap, size_t blocks)
{
    void *held[MOST_BLOCKS];
    for (size_t at = 0; at < BLOCKS_PER_TRIAL; at += blocks) {
        for (size_t i = 0; i < blocks; i++)
            held[i] = use(slab_heap_alloc(heap, sizes[at + i]));
        for (size_t i = 0; i < blocks; i++)
            free(held[i]);
    }
}

static void serve_in_groups(const struct heap_calls *calls, size_t blocks, size_t group)
{
    void *heaps[OVERLAPPING_REQUESTS];
    for (size_t at = 0; at < BLOCKS_PER_TRIAL;) {
        for (size_t n = 0; n < group; n++, at += blocks) {
            heaps[n] = need(calls->create());
            for (size_t i = 0; i < blocks; i++)
                use(calls->allocate(heaps[n], sizes[at + i]));
        }
        for (size_t n = 0; n < group; n++)
            calls->destroy(heaps[n]);
    }
}

static void with_new_heap(void *calls, size_t blocks)
{
    serve_in_groups(calls, blocks, 1);
}

static void with_many_heaps(void *calls, size_t blocks)
{
    serve_in_groups(calls, blocks, OVERLAPPING_REQUESTS);
}

/* A name is "group: case", and the first case of each group is the one to beat. */
static void race(size_t blocks)
{
    slab_heap_t *heaps[] = {
        need(slab_heap_create(NULL, NULL)),
        need(slab_heap_create(NULL, &(slab_heap_options_t){.flags = SLAB_SINGLE_THREAD})),
        need(slab_heap_create(NULL, NULL)),
    };
    struct {
        const char *name;
        void (*serve)(void *source, size_t blocks);
        void *source;
        uint64_t best_ns;
    } cases[] = {
        {"one heap: our malloc and free", with_malloc, NULL, 0},
        {"one heap: allocate and reset", with_reset, heaps[0], 0},
        {"one heap: the same, SLAB_SINGLE_THREAD", with_reset, heaps[1], 0},
        {"one heap: allocate and free each", with_frees, heaps[2], 0},
        {"create to destroy: mimalloc", with_new_heap, &theirs, 0},
        {"create to destroy: ours", with_new_heap, &ours, 0},
        {"50 heaps at once: mimalloc", with_many_heaps, &theirs, 0},
        {"50 heaps at once: ours", with_many_heaps, &ours, 0},
    };
    /* They take turns, so that a slow moment of the machine falls on all of them. */
    for (size_t turn = 0; turn < TRIALS * LENGTH(cases); turn++) {
        size_t i = turn % LENGTH(cases);
        if (cases[i].source == &theirs && !theirs.create)
            continue;
        uint64_t start = now_ns();
        cases[i].serve(cases[i].source, blocks);
        uint64_t elapsed = now_ns() - start;
        if (!cases[i].best_ns || elapsed < cases[i].best_ns)
            cases[i].best_ns = elapsed;
    }
    for (size_t i = 0; i < LENGTH(cases); i++)
        if (cases[i].best_ns)
            printf("%zu blocks, %s\t%f\n", blocks, cases[i].name,
                   (double)(cases[i].best_ns * blocks) / BLOCKS_PER_TRIAL);
    for (size_t i = 0; i < LENGTH(heaps); i++)
        slab_heap_destroy(heaps[i]);
}

int main(int argc, char **argv)
{
    uint64_t seed = 1;
    for (size_t i = 0; i < LENGTH(sizes); i++)
        sizes[i] = (uint16_t)random_size(&seed, SMALLEST, LARGEST);
    ours.allocate = (void *(*)(void *, size_t))slab_heap_alloc;
    for (int i = 1; i < argc; i++)
        find_mimalloc(argv[i]);
    for (size_t blocks = 20; blocks <= MOST_BLOCKS; blocks *= 10)
        race(blocks);
    return EXIT_SUCCESS;
}
