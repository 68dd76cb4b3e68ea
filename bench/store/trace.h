/* The requests of the hit-ratio benchmark: Zipf traffic, interrupted by scans. Every player gets
 * the same ones, a batch at a time: it looks all the keys up, and then sets those that missed. */
#ifndef BENCH_STORE_TRACE_H
#define BENCH_STORE_TRACE_H

#include "common/bench.h"

#include <math.h>
#include <stdbool.h>

enum {
    KEYS = 1000000,
    REQUESTS = 3000000, /* of the Zipf traffic, of which the last two thirds count */
    WARM_UP = REQUESTS / 3,
    SCAN_PERIOD = 200000,
    SCAN_KEYS = 100000,
    ALL_KEYS = KEYS + REQUESTS / SCAN_PERIOD * SCAN_KEYS,
    BATCH = 100,
    KEY_SIZE = 16,
    FIXED_VALUE_SIZE = 100,
    LARGEST_VALUE_SIZE = 10000,
};

enum scan {
    SCAN_NONE,
    SCAN_ONCE,
    SCAN_TWICE, /* asks for each batch of keys twice running */
    SCAN_SAME,  /* as SCAN_ONCE, but of the same keys each time */
};

struct trace {
    double exponent;
    bool is_log_normal;
    enum scan scan;
};

struct request {
    uint32_t key, value_size;
};

/* Returns the hits. */
typedef size_t batch_player(const struct request batch[BATCH]);

static inline const char *key_text(uint32_t key)
{
    static char text[KEY_SIZE + 1] = "key:";
    for (size_t i = KEY_SIZE; i-- > strlen("key:"); key /= 10)
        text[i] = (char)('0' + key % 10);
    return text;
}

/* Above 0 and below 1, by SplitMix64. */
static inline double next_fraction(uint64_t *state)
{
    uint64_t bits = *state += 0x9e3779b97f4a7c15;
    bits = (bits ^ bits >> 30) * 0xbf58476d1ce4e5b9;
    bits = (bits ^ bits >> 27) * 0x94d049bb133111eb;
    return ((double)((bits ^ bits >> 31) >> 12) + 0.5) / 0x1p52;
}

/* Log-normal sizes lie about 300 bytes, whatever the key's popularity. */
static inline struct request request_for(const struct trace *trace, uint32_t key)
{
    if (!trace->is_log_normal)
        return (struct request){key, FIXED_VALUE_SIZE};
    uint64_t state = key;
    double radius = sqrt(-2 * log(next_fraction(&state)));
    double size = 300 * exp(0.9 * radius * cos(2 * M_PI * next_fraction(&state)));
    return (struct request){key, (uint32_t)fmin(fmax(size, 10), LARGEST_VALUE_SIZE)};
}

/* Inverts the integral of rank^-exponent, in which a key has the stretch around its rank. */
static inline uint32_t zipf_key(const struct trace *trace, uint64_t *state)
{
    double power = 1 - trace->exponent;
    double low = pow(0.5, power);
    double high = pow(KEYS + 0.5, power);
    return (uint32_t)(pow(low + next_fraction(state) * (high - low), 1 / power) - 0.5) % KEYS;
}

static inline void play_scan(const struct trace *trace, batch_player *play, uint32_t first)
{
    struct request batch[BATCH];
    for (uint32_t key = first; key < first + SCAN_KEYS;) {
        for (size_t i = 0; i < BATCH; i++)
            batch[i] = request_for(trace, key++);
        play(batch);
        if (trace->scan == SCAN_TWICE)
            play(batch);
    }
}

/* Returns the percentage of the Zipf requests after the warm-up that hit. */
static inline double play_trace(const struct trace *trace, batch_player *play)
{
    struct request batch[BATCH];
    uint64_t state = (uint64_t)1 << 40;
    size_t hits = 0;
    for (uint32_t done = 0; done < REQUESTS; done += BATCH) {
        uint32_t scans = trace->scan == SCAN_SAME ? 0 : done / SCAN_PERIOD;
        if (trace->scan != SCAN_NONE && done % SCAN_PERIOD == SCAN_PERIOD / 2)
            play_scan(trace, play, KEYS + scans * SCAN_KEYS);
        for (size_t i = 0; i < BATCH; i++)
            batch[i] = request_for(trace, zipf_key(trace, &state));
        size_t batch_hits = play(batch);
        hits += done >= WARM_UP ? batch_hits : 0;
    }
    return 100.0 * (double)hits / (REQUESTS - WARM_UP);
}

#endif
