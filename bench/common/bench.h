/* What every benchmark program needs: a clock, random numbers, threads and stamped blocks.
 * It is all inline, so that the allocator's calls are the only calls in a measured loop. */
#ifndef BENCH_COMMON_BENCH_H
#define BENCH_COMMON_BENCH_H

#include <pthread.h>
#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

/* Bytes between the writes that make a block resident: the smallest page that Linux uses. */
#define TOUCH_STRIDE (4 * KIB)

__attribute__((noreturn)) static inline void die(const char *why)
{
    (void)fprintf(stderr, "%s\n", why);
    _Exit(EXIT_FAILURE);
}

static inline void *need(void *block)
{
    if (!block)
        die("out of memory");
    return block;
}

static inline uint64_t now_ns(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

/* A number below `bound`, from the high bits of a linear congruential generator. Any seed works. */
static inline size_t random_below(uint64_t *seed, size_t bound)
{
    *seed = *seed * 6364136223846793005U + 1442695040888963407U;
    return (size_t)(((*seed >> 32) * bound) >> 32);
}

/* A size from `least` up to `most`. As in programs, the smaller sizes are the commoner. */
static inline size_t random_size(uint64_t *seed, size_t least, size_t most)
{
    return least + random_below(seed, 1 + random_below(seed, most - least));
}

static inline void block_touch(void *block, size_t size)
{
    for (size_t offset = TOUCH_STRIDE; offset < size; offset += TOUCH_STRIDE)
        ((char *)block)[offset] = 1;
    ((char *)block)[size - 1] = 1;
}

/* Writes to every page of a block of at least 8 bytes, and its size to its first word. */
static inline void *block_stamp(void *block, size_t size)
{
    block_touch(block, size);
    *(uint64_t *)block = size;
    return block;
}

static inline void *block_make(size_t size)
{
    return block_stamp(need(malloc(size)), size);
}

/* Frees a stamped block, or nothing for NULL, and returns its part of a checksum. */
static inline uint64_t block_drop(void *block)
{
    if (!block)
        return 0;
    uint64_t stamp = *(uint64_t *)block;
    free(block);
    return stamp;
}

/* A table of `count` blocks, all NULL. */
static inline void **table_make(size_t count)
{
    return (void **)need(calloc(count, sizeof(void *)));
}

static inline uint64_t table_drop(void **table, size_t count)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += block_drop(table[i]);
    free((void *)table);
    return sum;
}

/* Blocks with random lifetimes: each step replaces a random one of `live` blocks. */
struct churn {
    size_t live, steps;
    size_t least, most; /* bytes */
};

static inline uint64_t table_churn(void **table, struct churn churn, uint64_t seed)
{
    uint64_t sum = 0;
    for (size_t step = 0; step < churn.steps; step++) {
        size_t slot = random_below(&seed, churn.live);
        sum += block_drop(table[slot]);
        table[slot] = block_make(random_size(&seed, churn.least, churn.most));
    }
    return sum;
}

static inline uint64_t churn_run(struct churn churn, uint64_t seed)
{
    void **table = table_make(churn.live);
    uint64_t sum = table_churn(table, churn, seed);
    return sum + table_drop(table, churn.live);
}

/* One of a team's threads. Returns its part of a checksum. */
typedef uint64_t team_job(size_t index, void *shared);

struct team_member {
    pthread_t thread;
    team_job *job;
    size_t index;
    void *shared;
    uint64_t sum;
};

static inline void *team_member_main(void *argument)
{
    struct team_member *member = (struct team_member *)argument;
    member->sum = member->job(member->index, member->shared);
    return NULL;
}

/* Of the processors that we may use, the one for a team's thread `index`. */
static inline cpu_set_t team_processor(size_t index)
{
    cpu_set_t allowed;
    if (sched_getaffinity(0, sizeof allowed, &allowed) != 0)
        die("cannot list the processors");
    size_t skip = index % (size_t)CPU_COUNT(&allowed);
    size_t cpu = 0;
    while (!CPU_ISSET(cpu, &allowed) || skip-- > 0)
        cpu++;
    cpu_set_t chosen;
    CPU_ZERO(&chosen);
    CPU_SET(cpu, &chosen);
    return chosen;
}

/* Left to itself, a scheduler may crowd threads onto one processor in one run and spread them in
 * the next, which changes the time more than an allocator does. So each is pinned. */
static inline void team_member_start(struct team_member *member)
{
    cpu_set_t processor = team_processor(member->index);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof processor, &processor);
    if (pthread_create(&member->thread, &attributes, team_member_main, member) != 0)
        die("cannot start a thread");
    pthread_attr_destroy(&attributes);
}

/* Runs `job` on `count` new threads, waits for them, and adds up what they return. */
static inline uint64_t team_run(size_t count, team_job *job, void *shared)
{
    struct team_member *team = (struct team_member *)need(calloc(count, sizeof *team));
    for (size_t i = 0; i < count; i++) {
        team[i].job = job;
        team[i].index = i;
        team[i].shared = shared;
        team_member_start(&team[i]);
    }
    uint64_t sum = 0;
    for (size_t i = 0; i < count; i++) {
        pthread_join(team[i].thread, NULL);
        sum += team[i].sum;
    }
    free(team);
    return sum;
}

#endif
