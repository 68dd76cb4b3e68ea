/* latency SCENARIO
 *
 * Times every single call. Prints a line for each kind of call that the scenario makes: its name,
 * the 99.9th percentile and the worst, in nanoseconds. Each time includes reading the clock. */
#include "common/bench.h"

#include <inttypes.h>

/* A bucket keeps the 6 leading bits of a time, so a percentile is at most 3% too high. */
enum { PRECISION_BITS = 6, DOUBLINGS = 64 - PRECISION_BITS + 1 };

struct histogram {
    uint64_t count, worst;
    uint32_t buckets[DOUBLINGS][1 << PRECISION_BITS];
};

static struct histogram mallocs, touches, frees;

static void histogram_add(struct histogram *histogram, uint64_t ns)
{
    size_t shift = 0;
    while (ns >> shift >> PRECISION_BITS)
        shift++;
    histogram->buckets[shift][ns >> shift]++;
    histogram->count++;
    if (ns > histogram->worst)
        histogram->worst = ns;
}

/* The time that all but one call in a thousand stayed within. */
static uint64_t histogram_tail(const struct histogram *histogram)
{
    uint64_t wanted = histogram->count - histogram->count / 1000;
    uint64_t seen = 0;
    for (size_t shift = 0; shift < DOUBLINGS; shift++) {
        for (size_t bits = 0; bits < LENGTH(histogram->buckets[0]); bits++) {
            seen += histogram->buckets[shift][bits];
            if (seen >= wanted)
                return ((bits + 1) << shift) - 1;
        }
    }
    return histogram->worst;
}

static void histogram_print(const struct histogram *histogram, const char *name)
{
    printf("%s\t%" PRIu64 "\t%" PRIu64 "\n", name, histogram_tail(histogram), histogram->worst);
}

/* Some allocators take a page fault inside the call, and others leave it to the program. Only the
 * time until each page has been written treats both alike. */
static void *timed_malloc(uint64_t *seed)
{
    enum { MEDIUM_ONE_IN = 150 };
    size_t size = random_size(seed, 16, random_below(seed, MEDIUM_ONE_IN) ? 800 : 48 * KIB);
    uint64_t start = now_ns();
    void *block = malloc(size);
    uint64_t returned = now_ns();
    block_stamp(need(block), size);
    uint64_t touched = now_ns();
    histogram_add(&mallocs, returned - start);
    histogram_add(&touches, touched - start);
    return block;
}

static void timed_free(void *block)
{
    uint64_t start = now_ns();
    free(block);
    histogram_add(&frees, now_ns() - start);
}

enum { HEAP_BLOCKS = 900000 }; /* about 250 MiB */

static void **heap_grow(size_t count, uint64_t *seed)
{
    void **table = table_make(count);
    for (size_t i = 0; i < count; i++)
        table[i] = timed_malloc(seed);
    return table;
}

static void print_allocations(void)
{
    histogram_print(&mallocs, "malloc");
    histogram_print(&touches, "malloc and first touch");
}

static void growth(uint64_t seed)
{
    void **table = heap_grow(HEAP_BLOCKS, &seed);
    print_allocations();
    table_drop(table, HEAP_BLOCKS);
}

static void churn(uint64_t seed)
{
    enum { LIVE = 150000, STEPS = 1000000 };
    void **table = heap_grow(LIVE, &seed);
    mallocs = touches = (struct histogram){0};
    for (size_t step = 0; step < STEPS; step++) {
        void **slot = &table[random_below(&seed, LIVE)];
        timed_free(*slot);
        *slot = timed_malloc(&seed);
    }
    print_allocations();
    histogram_print(&frees, "free");
    table_drop(table, LIVE);
}

/* Frees half of the heap at random, and then the rest from the oldest on, which empties it fast. */
static void mass_free(uint64_t seed)
{
    void **table = heap_grow(HEAP_BLOCKS, &seed);
    for (size_t freed = 0; freed < HEAP_BLOCKS / 2;) {
        void **slot = &table[random_below(&seed, HEAP_BLOCKS)];
        if (*slot) {
            timed_free(*slot);
            *slot = NULL;
            freed++;
        }
    }
    for (size_t i = 0; i < HEAP_BLOCKS; i++)
        if (table[i])
            timed_free(table[i]);

    /* Work that an allocator put off during the frees lands on the calls that come next. */
    enum { AFTERWARDS = 100000 };
    touches = (struct histogram){0};
    for (size_t i = 0; i < AFTERWARDS; i++)
        table[i] = timed_malloc(&seed);
    histogram_print(&frees, "free");
    histogram_print(&touches, "malloc and first touch, afterwards");
    table_drop(table, AFTERWARDS);
}

int main(int argc, char **argv)
{
    const char *scenario = argc == 2 ? argv[1] : "";
    if (strcmp(scenario, "growth") == 0)
        growth(1);
    else if (strcmp(scenario, "churn") == 0)
        churn(1);
    else if (strcmp(scenario, "mass-free") == 0)
        mass_free(1);
    else
        die("usage: latency growth|churn|mass-free");
    return EXIT_SUCCESS;
}
