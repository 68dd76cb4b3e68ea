/* scaling threads COUNT | scaling heap MIB
 *
 * Prints a line for each cost that should not grow with the size of the program: its name, and its
 * value for each operation, thread or MiB. */
#include "common/bench.h"

#include <slabmalloc.h>

static double metadata_bytes(void)
{
    slab_stats_t stats;
    if (slab_stats(&stats) != 0)
        die("cannot read the statistics");
    return (double)stats.metadata_bytes;
}

/* Prints the time for each of `operations` since `*start`, and starts the next lap. */
static void lap(const char *name, uint64_t *start, size_t operations)
{
    printf("%s\t%f\n", name, (double)(now_ns() - *start) / (double)operations);
    *start = now_ns();
}

/* ---- Threads ---- */

static const struct churn thread_work = {.live = 1000, .steps = 50000, .least = 16, .most = 700};

struct crowd {
    size_t workers;
    void **tables;             /* one for each worker */
    pthread_barrier_t barrier; /* the workers and the timekeeper meet twice after each phase */
    uint64_t start;
};

/* The timekeeper reads the clock between the two meetings, while no worker runs. */
static void end_phase(struct crowd *crowd)
{
    pthread_barrier_wait(&crowd->barrier);
    pthread_barrier_wait(&crowd->barrier);
}

static void work(struct crowd *crowd, size_t index)
{
    uint64_t seed = index;
    void **table = crowd->tables[index] = table_make(thread_work.live);
    for (size_t i = 0; i < thread_work.live; i++)
        table[i] = block_make(random_size(&seed, thread_work.least, thread_work.most));
    end_phase(crowd);
    table_churn(table, thread_work, seed);
    end_phase(crowd);
    table_drop(crowd->tables[(index + 1) % crowd->workers], thread_work.live);
    end_phase(crowd);
}

static void time_phase(struct crowd *crowd, const char *name, size_t operations_each)
{
    pthread_barrier_wait(&crowd->barrier);
    lap(name, &crowd->start, crowd->workers * operations_each);
}

static void start_phase(struct crowd *crowd)
{
    crowd->start = now_ns();
    pthread_barrier_wait(&crowd->barrier);
}

static void keep_time(struct crowd *crowd)
{
    time_phase(crowd, "start a thread and fill its heap, ns", 1);
    start_phase(crowd);
    time_phase(crowd, "free and malloc, ns", thread_work.steps);
    printf("metadata for each thread, bytes\t%f\n", metadata_bytes() / (double)crowd->workers);
    start_phase(crowd);
    time_phase(crowd, "free another thread's block, ns", thread_work.live);
    start_phase(crowd);
}

static uint64_t join_crowd(size_t index, void *shared)
{
    struct crowd *crowd = shared;
    if (index < crowd->workers)
        work(crowd, index);
    else
        keep_time(crowd);
    return 0;
}

static void scale_threads(size_t workers)
{
    struct crowd crowd = {.workers = workers, .tables = table_make(workers)};
    pthread_barrier_init(&crowd.barrier, NULL, (unsigned)workers + 1);
    crowd.start = now_ns();
    team_run(workers + 1, join_crowd, &crowd);
    lap("end a thread, ns", &crowd.start, workers);
    free((void *)crowd.tables);
}

/* ---- Heap ---- */

enum { BLOCKS_PER_MIB = 1365 }; /* at the mean of mixed_size, 768 bytes */

/* Small, medium and large blocks, which each make up a third of the bytes. */
static size_t mixed_size(uint64_t *seed)
{
    enum { MEDIUM_ONE_IN = 64, LARGE_ONE_IN = 4096 };
    if (random_below(seed, LARGE_ONE_IN) == 0)
        return random_size(seed, 256 * KIB, 3328 * KIB);
    if (random_below(seed, MEDIUM_ONE_IN) == 0)
        return random_size(seed, KIB, 61 * KIB);
    return random_size(seed, 16, 992);
}

/* The program's own writes are not timed: their page faults would hide the allocator's share. */
static void heap_fill(void **table, size_t mib, uint64_t *seed)
{
    uint64_t elapsed = 0;
    for (size_t part = 0; part < mib; part++, table += BLOCKS_PER_MIB) {
        size_t sizes[BLOCKS_PER_MIB];
        for (size_t i = 0; i < BLOCKS_PER_MIB; i++) {
            sizes[i] = mixed_size(seed);
            table[i] = NULL; /* takes the table's own page faults early */
        }
        uint64_t start = now_ns();
        for (size_t i = 0; i < BLOCKS_PER_MIB; i++)
            table[i] = need(malloc(sizes[i]));
        elapsed += now_ns() - start;
        for (size_t i = 0; i < BLOCKS_PER_MIB; i++)
            block_stamp(table[i], sizes[i]);
    }
    printf("malloc while growing, ns\t%f\n", (double)elapsed / (double)(mib * BLOCKS_PER_MIB));
}

static void scale_heap(size_t mib)
{
    /* The same number of blocks is active at any size, so that the program's misses are alike. */
    enum { ACTIVE = 40000, STEPS = 4000000 };
    size_t count = mib * BLOCKS_PER_MIB;
    void **table = table_make(count);
    uint64_t seed = 1;
    heap_fill(table, mib, &seed);
    printf("metadata for each MiB, bytes\t%f\n", metadata_bytes() / (double)mib);

    uint64_t start = now_ns();
    for (size_t step = 0; step < STEPS; step++) {
        void **slot = &table[random_below(&seed, ACTIVE) * count / ACTIVE];
        free(*slot);
        *slot = need(malloc(mixed_size(&seed)));
    }
    lap("free and malloc, ns", &start, STEPS);
    for (size_t i = 0; i < count; i++)
        free(table[i]);
    lap("free while emptying, ns", &start, count);
    free((void *)table);
}

int main(int argc, char **argv)
{
    size_t size = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    if (size && strcmp(argv[1], "threads") == 0)
        scale_threads(size);
    else if (size && strcmp(argv[1], "heap") == 0)
        scale_heap(size);
    else
        die("usage: scaling threads COUNT | scaling heap MIB");
    return EXIT_SUCCESS;
}
