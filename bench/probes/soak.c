/* soak SCENARIO SECONDS
 *
 * Allocates without end while its live bytes stay bounded. Prints a line for each eighth of the
 * run: its number, the most MiB that were resident in it, and the blocks allocated in it. */
#include "common/channel.h"

#include <fcntl.h>
#include <stdatomic.h>
#include <unistd.h>

enum { PERIODS = 8, SAMPLE_MICROSECONDS = 10000 };

static uint64_t period_ns;
static atomic_size_t allocated; /* blocks, in this period */

static size_t resident_bytes(void)
{
    char text[128] = {0};
    int file = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (file < 0 || read(file, text, sizeof text - 1) <= 0)
        die("cannot read /proc/self/statm");
    close(file);
    const char *second_field = text + strcspn(text, " ");
    return strtoul(second_field, NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

/* Ends the process when the time is up. */
static void *watch(void *unused)
{
    (void)unused;
    for (int period = 1; period <= PERIODS; period++) {
        size_t peak = 0;
        for (uint64_t end = now_ns() + period_ns; now_ns() < end; usleep(SAMPLE_MICROSECONDS)) {
            size_t resident = resident_bytes();
            if (resident > peak)
                peak = resident;
        }
        printf("%d\t%f\t%zu\n", period, (double)peak / MIB, atomic_exchange(&allocated, 0));
    }
    _Exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
}

/* Even threads only ever allocate, and odd ones only ever free. */
static uint64_t produce_or_consume(size_t index, void *channels)
{
    struct channel *channel = (struct channel *)channels + index / 2;
    for (uint64_t seed = index;;) {
        if (index % 2 == 0) {
            channel_produce(channel, &seed, 16, index ? 4 * KIB : 400);
            allocated += PARCEL_BLOCKS;
        } else {
            channel_consume(channel);
        }
    }
    return 0;
}

static void one_way(void)
{
    static struct channel channels[2];
    for (size_t i = 0; i < LENGTH(channels); i++)
        channel_init(&channels[i]);
    team_run(2 * LENGTH(channels), produce_or_consume, channels);
}

enum { MOST_VISITORS = 16 };

static const struct churn visit = {.live = 8000, .steps = 1000, .least = 16, .most = 2 * KIB};

struct house {
    void **tables[MOST_VISITORS];
    uint64_t seed;
};

/* A thread replaces only an eighth of a table, so blocks outlive their makers by generations. */
static uint64_t pay_visit(size_t index, void *shared)
{
    struct house *house = shared;
    allocated += visit.steps;
    return table_churn(house->tables[index], visit, house->seed + index);
}

static void come_and_go(void)
{
    static struct house house;
    for (size_t i = 0; i < MOST_VISITORS; i++)
        house.tables[i] = table_make(visit.live);
    for (;;)
        team_run(1 + random_below(&house.seed, MOST_VISITORS), pay_visit, &house);
}

/* Sweeps through ten doublings and back in each period, so that the periods are comparable. */
static size_t drifting_size(uint64_t *seed, uint64_t elapsed_ns)
{
    enum { SMALLEST = 48, DOUBLINGS = 10, PHASES = 2 * DOUBLINGS };
    uint64_t phase = elapsed_ns % period_ns * PHASES / period_ns;
    size_t least = (size_t)SMALLEST << (phase < DOUBLINGS ? phase : PHASES - phase);
    return random_size(seed, least, 3 * least);
}

static void drift(void)
{
    enum { LIVE_MIB = 48, CAPACITY = 1 << 20, SURVIVORS = 500, STEPS = 256 };
    static void *blocks[CAPACITY];
    static void *survivors[SURVIVORS];
    size_t count = 0;
    size_t live_bytes = 0;
    uint64_t seed = 1;
    for (uint64_t start = now_ns();; allocated += STEPS) {
        uint64_t elapsed = now_ns() - start;
        void **survivor = &survivors[random_below(&seed, SURVIVORS)];
        block_drop(*survivor);
        *survivor = block_make(drifting_size(&seed, elapsed));
        for (size_t step = 1; step < STEPS; step++) {
            while (live_bytes > LIVE_MIB * MIB || count == CAPACITY) {
                void **victim = &blocks[random_below(&seed, count)];
                live_bytes -= block_drop(*victim);
                *victim = blocks[--count];
            }
            size_t size = drifting_size(&seed, elapsed);
            blocks[count++] = block_make(size);
            live_bytes += size;
        }
    }
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } scenarios[] = {{"one-way", one_way}, {"come-and-go", come_and_go}, {"drift", drift}};

    period_ns = argc == 3 ? strtoul(argv[2], NULL, 10) * (1000000000 / PERIODS) : 0;
    for (size_t i = 0; period_ns && i < LENGTH(scenarios); i++) {
        if (strcmp(argv[1], scenarios[i].name) != 0)
            continue;
        pthread_t watcher;
        if (pthread_create(&watcher, NULL, watch, NULL) != 0)
            die("cannot start a thread");
        scenarios[i].run();
    }
    die("usage: soak one-way|come-and-go|drift SECONDS");
}
