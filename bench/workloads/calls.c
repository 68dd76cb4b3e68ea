/* One thread, and the calls and blocks that have paths of their own in most allocators. */
#include "common/workload.h"

static uint64_t realloc_small(void)
{
    enum { BUFFERS = 700, STEPS = 9000000, LONGEST = 6000 };
    void **buffers = table_make(BUFFERS);
    size_t sizes[BUFFERS] = {0};
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        size_t i = random_below(&seed, BUFFERS);
        if (sizes[i] > LONGEST || random_below(&seed, 40) == 0) {
            sum += block_drop(buffers[i]);
            buffers[i] = NULL;
            sizes[i] = 0;
        }
        sizes[i] += 8 + random_below(&seed, 72);
        buffers[i] = block_stamp(need(realloc(buffers[i], sizes[i])), sizes[i]);
    }
    return sum + table_drop(buffers, BUFFERS);
}

static uint64_t realloc_large(void)
{
    enum { ROUNDS = 8, ARRAYS = 3 };
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t round = 0; round < ROUNDS; round++) {
        unsigned char *arrays[ARRAYS] = {0};
        size_t final_size = 6 * MIB + random_below(&seed, 20 * MIB);
        size_t filled = 0;
        for (size_t size = KIB; size < final_size; size += size / 3) {
            for (size_t i = 0; i < ARRAYS; i++) {
                arrays[i] = need(realloc(arrays[i], size));
                memset(arrays[i] + filled, (int)(size % UINT8_MAX), size - filled);
                sum += arrays[i][random_below(&seed, size)];
            }
            filled = size;
        }
        for (size_t i = 0; i < ARRAYS; i++)
            free(arrays[i]);
    }
    return sum;
}

static uint64_t aligned(void)
{
    enum { LIVE = 9000, STEPS = 8000000 };
    static const size_t alignments[] = {32, 32, 64, 64, 64, 64, 128, 256, 512, 4 * KIB};
    void **table = table_make(LIVE);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        void **slot = &table[random_below(&seed, LIVE)];
        size_t align = alignments[random_below(&seed, LENGTH(alignments))];
        size_t size = random_size(&seed, 24, 3000);
        sum += block_drop(*slot);
        if (posix_memalign(slot, align, size) != 0)
            die("out of memory");
        sum += (uintptr_t)block_stamp(*slot, size) & (align - 1);
    }
    return sum + table_drop(table, LIVE);
}

static uint64_t zeroed(void)
{
    enum { LIVE = 6000, STEPS = 4000000, BIG_ONE_IN = 400 };
    void **table = table_make(LIVE);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        void **slot = &table[random_below(&seed, LIVE)];
        size_t size = random_size(&seed, 16, step % BIG_ONE_IN ? 1500 : 900 * KIB);
        sum += block_drop(*slot);
        unsigned char *block = need(calloc(1, size));
        sum += (uint64_t)block[0] + block[size / 2] + block[size - 1];
        *slot = block_stamp(block, size);
    }
    return sum + table_drop(table, LIVE);
}

/* Buffers sized for the worst case, of which only the start is ever used. */
static uint64_t barely_touched(void)
{
    enum { LIVE = 150, STEPS = 25000 };
    void **table = table_make(LIVE);
    uint64_t seed = 1;
    uint64_t sum = 0;
    for (size_t step = 0; step < STEPS; step++) {
        void **slot = &table[random_below(&seed, LIVE)];
        sum += block_drop(*slot);
        *slot = need(malloc(random_size(&seed, 300 * KIB, 12 * MIB)));
        block_stamp(*slot, random_size(&seed, 64, 12 * KIB));
    }
    return sum + table_drop(table, LIVE);
}

int main(int argc, char **argv)
{
    static const struct workload workloads[] = {
        {"realloc-small", realloc_small, "many buffers grow by a few bytes at a time"},
        {"realloc-large", realloc_large, "three arrays grow by a third at a time, up to 26 MiB"},
        {"aligned", aligned, "posix_memalign at 32 bytes to 4 KiB"},
        {"zeroed", zeroed, "calloc of small blocks, and now and then a large one"},
        {"barely-touched", barely_touched, "blocks of up to 12 MiB, of which a few KiB are used"},
    };
    return workload_main(argc, argv, workloads, LENGTH(workloads));
}
