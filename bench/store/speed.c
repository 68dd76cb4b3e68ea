/* speed ITEMS: millions of operations a second on 1 and on 2 threads, with 16-byte keys and
 * 100-byte values. speed pauses: the slowest writes. Both print a name and figures, with tabs
 * between. */
#include "common/bench.h"

#include <math.h>
#include <slabmalloc/store.h>
#include <stdbool.h>

enum { VALUE_SIZE = 100, OPERATIONS = 200000, ROUNDS = 3, MOST_THREADS = 2 };

struct key {
    uint64_t number, padding;
};

struct load {
    const char *name;
    size_t writes_in_100;
    enum { UNIFORM, ZIPF, ALL_NEW } keys;
    bool are_sizes_mixed;
};

static const struct load loads[] = {
    {"get, uniform keys", 0, UNIFORM, false},
    {"get, Zipf keys", 0, ZIPF, false},
    {"90% get, 10% set, Zipf", 10, ZIPF, false},
    {"set over an old value", 100, UNIFORM, false},
    {"set that evicts", 100, ALL_NEW, false},
    {"set that evicts, 10 to 1,500 bytes", 100, ALL_NEW, true},
};

static slab_store_t *store;
static uint64_t next_new_key;
static uint64_t scripts[MOST_THREADS][OPERATIONS]; /* twice the key's number, plus 1 to write */

static void create_store(size_t limit_bytes)
{
    store =
        need(slab_store_create("speed", &(slab_store_options_t){.pool.limit_bytes = limit_bytes}));
    next_new_key = 0;
}

static void set(uint64_t number, size_t size)
{
    static const char value[10 * KIB];
    if (slab_store_set(store, &(struct key){number, 0}, sizeof(struct key), value, size, 0) != 0)
        die("a write failed");
}

static uint64_t get(uint64_t number)
{
    char copy[VALUE_SIZE];
    slab_item_t *item = slab_store_get(store, &(struct key){number, 0}, sizeof(struct key));
    if (!item)
        die("a get missed");
    memcpy(copy, slab_item_value(item, NULL), sizeof copy);
    slab_item_release(store, item);
    return (uint64_t)copy[0] + (uint64_t)copy[VALUE_SIZE - 1];
}

static uint64_t choose_key(const struct load *load, size_t items, uint64_t *seed)
{
    if (load->keys == ALL_NEW)
        return next_new_key++;
    size_t rank = random_below(seed, items);
    if (load->keys == ZIPF) /* with an exponent of 1, the rank's logarithm is uniform */
        rank = (size_t)pow((double)items, (double)rank / (double)items) - 1;
    return rank * 7919 % items; /* a prime, which scatters the hot items */
}

static uint64_t play_script(size_t thread, void *context)
{
    const struct load *load = context;
    uint64_t seed = scripts[thread][0];
    uint64_t sum = 0;
    for (size_t i = 0; i < OPERATIONS; i++) {
        uint64_t step = scripts[thread][i];
        if (step % 2)
            set(step / 2, load->are_sizes_mixed ? random_size(&seed, 10, 1500) : VALUE_SIZE);
        else
            sum += get(step / 2);
    }
    return sum;
}

static double rate_of(const struct load *load, size_t items, size_t threads)
{
    static uint64_t seed;
    for (size_t thread = 0; thread < threads; thread++)
        for (size_t i = 0; i < OPERATIONS; i++)
            scripts[thread][i] = 2 * choose_key(load, items, &seed) +
                                 (random_below(&seed, 100) < load->writes_in_100);
    uint64_t start = now_ns();
    team_run(threads, play_script, (void *)load);
    return (double)(threads * OPERATIONS) * 1000 / (double)(now_ns() - start);
}

/* One thread and two take turns, so that both meet the same machine. */
static void print_best_rates(const struct load *load, size_t items)
{
    double best[MOST_THREADS] = {0};
    for (int round = 0; round < ROUNDS; round++)
        for (size_t i = 0; i < MOST_THREADS; i++)
            best[i] = fmax(best[i], rate_of(load, items, i + 1));
    printf("%s\t%f\t%f\n", load->name, best[0], best[1]);
}

static void fill(size_t limit_bytes, size_t items)
{
    create_store(limit_bytes);
    while (next_new_key < items)
        set(next_new_key++, VALUE_SIZE);
}

static void measure_rates(size_t items)
{
    /* The limit is what the items turn out to need. */
    slab_store_stats_t stats;
    fill(0, items);
    slab_store_stats(store, &stats);
    slab_store_destroy(store);
    fill((stats.slab_bytes + stats.index_bytes) / 100 * 102, items);
    for (size_t i = 0; i < LENGTH(loads); i++) {
        if (loads[i].are_sizes_mixed) /* until the slabs have found their classes */
            for (size_t done = 0; done < items / 2; done += OPERATIONS)
                rate_of(&loads[i], items, 1);
        print_best_rates(&loads[i], items);
    }
    slab_store_destroy(store);
}

static void print_slowest_write(const char *name, size_t count, size_t size)
{
    uint64_t slowest = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t start = now_ns();
        set(next_new_key++, size);
        uint64_t time = now_ns() - start;
        slowest = time > slowest ? time : slowest;
    }
    printf("%s\t%f\n", name, (double)slowest / 1e6);
}

static void measure_pauses(void)
{
    /* Preallocated, so that page faults do not hide the store's own pauses. */
    slab_store_options_t options = {.pool = {.limit_bytes = 256 * MIB, .flags = SLAB_PREALLOCATE}};
    store = need(slab_store_create("pauses", &options));
    print_slowest_write("while the index grows to 1,000,000 items", 1000000, VALUE_SIZE);
    /* Reads in a scattered order, so that the coldest items do not share slabs. */
    for (uint64_t i = 0; i < 1000000; i++)
        get(i * 7919 % 1000000);
    print_slowest_write("while their slabs move to 10 KiB values", 50000, 10 * KIB);
    slab_store_destroy(store);
}

int main(int count, char **arguments)
{
    size_t items = count == 2 ? strtoul(arguments[1], NULL, 10) : 0;
    if (items)
        measure_rates(items);
    else if (count == 2 && strcmp(arguments[1], "pauses") == 0)
        measure_pauses();
    else
        die("usage: speed ITEMS | speed pauses");
    return 0;
}
