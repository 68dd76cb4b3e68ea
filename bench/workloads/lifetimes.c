/* One thread calls malloc and free. The workloads differ in how long blocks live. */
#include "common/workload.h"

static uint64_t short_lived(void)
{
    enum { ROUNDS = 7000000, TOGETHER = 6 };
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        void *blocks[TOGETHER];
        for (size_t i = 0; i < TOGETHER; i++)
            blocks[i] = block_make(8 + random_below(&seed, 180));
        for (size_t i = TOGETHER; i-- > 0;)
            sum += block_drop(blocks[i]);
    }
    return sum;
}

static uint64_t random_small(void)
{
    return churn_run((struct churn){.live = 30000, .steps = 16000000, .least = 8, .most = 600}, 1);
}

/* Of 100 blocks, 90 have up to 128 bytes, 9 up to 2 KiB and 1 up to 32 KiB. Only the ends of a
 * block are written, so that nearly all the time is the allocator's. */
static uint64_t mostly_tiny(void)
{
    enum { LIVE = 4000, STEPS = 16000000 };
    void **table = table_make(LIVE);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        size_t rank = random_below(&seed, 100);
        size_t most = rank < 99 ? 128 : 32 * KIB;
        if (rank < 9)
            most = 2 * KIB;
        size_t size = random_size(&seed, 8, most);
        void **slot = &table[random_below(&seed, LIVE)];
        sum += block_drop(*slot);
        char *block = need(malloc(size));
        block[size - 1] = 1;
        *slot = block;
        *(uint64_t *)*slot = size;
    }
    return sum + table_drop(table, LIVE);
}

static uint64_t random_medium(void)
{
    return churn_run((struct churn){.live = 2500, .steps = 3000000, .least = KIB, .most = 56 * KIB},
                     1);
}

static uint64_t random_large(void)
{
    return churn_run((struct churn){.live = 60, .steps = 30000, .least = 90 * KIB, .most = 3 * MIB},
                     1);
}

static uint64_t fifo(void)
{
    enum { QUEUED = 120000, STEPS = 16000000 };
    void **queue = table_make(QUEUED);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        sum += block_drop(queue[step % QUEUED]);
        queue[step % QUEUED] = block_make(random_size(&seed, 24, 700));
    }
    return sum + table_drop(queue, QUEUED);
}

static uint64_t bursts(void)
{
    enum { BURSTS = 30, FEWEST = 100000, MOST = 400000 };
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t burst = 0; burst < BURSTS; burst++) {
        size_t count = FEWEST + random_below(&seed, MOST - FEWEST);
        void **table = table_make(count);
        for (size_t i = 0; i < count; i++)
            table[i] = block_make(random_size(&seed, 16, 640));
        sum += table_drop(table, count);
    }
    return sum;
}

/* Each phase has its own sizes and leaves a few survivors, which pin the memory around them. */
static uint64_t fragmented(void)
{
    enum { PHASES = 36, BLOCKS = 120000, SURVIVORS = 150000, ONE_IN = 12 };
    void **survivors = table_make(SURVIVORS);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t phase = 0; phase < PHASES; phase++) {
        size_t least = 16 + random_below(&seed, 400);
        void **table = table_make(BLOCKS);
        for (size_t i = 0; i < BLOCKS; i++)
            table[i] = block_make(random_size(&seed, least, 3 * least));
        for (size_t i = 0; i < BLOCKS / ONE_IN; i++) {
            void **young = &table[random_below(&seed, BLOCKS)];
            void **old = &survivors[random_below(&seed, SURVIVORS)];
            void *displaced = *old;
            *old = *young;
            *young = displaced;
        }
        sum += table_drop(table, BLOCKS);
    }
    return sum + table_drop(survivors, SURVIVORS);
}

struct link {
    struct link *next;
    uint64_t value;
};

/* The time goes into the walks, so this measures where blocks lie more than what calls cost. */
static uint64_t locality(void)
{
    enum { LISTS = 300, REBUILDS = 3000, LINKS = 2000, WALKS = 5 };
    struct link *lists[LISTS] = {0};
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t rebuild = 0; rebuild < REBUILDS; rebuild++) {
        struct link **list = &lists[random_below(&seed, LISTS)];
        while (*list) {
            struct link *next = (*list)->next;
            free(*list);
            *list = next;
        }
        for (size_t i = LINKS / 2 + random_below(&seed, LINKS); i > 0; i--) {
            struct link *link = need(malloc(sizeof *link + random_below(&seed, 56)));
            *link = (struct link){.next = *list, .value = i};
            *list = link;
        }
        for (size_t walk = 0; walk < WALKS; walk++)
            for (struct link *link = lists[random_below(&seed, LISTS)]; link; link = link->next)
                sum += link->value;
    }
    return sum;
}

int main(int argc, char **argv)
{
    static const struct workload workloads[] = {
        {"short-lived", short_lived, "a few small blocks at a time, freed at once"},
        {"random-small", random_small, "random lifetimes, 8 to 600 bytes"},
        {"mostly-tiny", mostly_tiny,
         "random lifetimes, mostly tiny blocks but some of up to 32 KiB"},
        {"random-medium", random_medium, "random lifetimes, 1 to 56 KiB"},
        {"random-large", random_large, "random lifetimes, 90 KiB to 3 MiB, every page written"},
        {"fifo", fifo, "a long queue: the oldest block is freed first"},
        {"bursts", bursts, "the heap fills with small blocks and empties, many times"},
        {"fragmented", fragmented, "phases of different sizes, each leaving scattered survivors"},
        {"locality", locality, "linked lists, rebuilt now and then and walked often"},
    };
    return workload_main(argc, argv, workloads, LENGTH(workloads));
}
