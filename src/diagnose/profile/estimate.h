/* What the library, which writes profiles, shares with the command, which reads them. */
#ifndef DIAGNOSE_PROFILE_ESTIMATE_H
#define DIAGNOSE_PROFILE_ESTIMATE_H

#include "base/base.h"

/* How every profile starts, and the format's version. docs/profiling.md describes it. */
#define PROFILE_SIGNATURE "heap profile:"
enum { PROFILE_VERSION = 2 };

struct estimate {
    uint64_t blocks, bytes;
};

enum measure { MEASURE_PEAK, MEASURE_LIVE, MEASURE_TOTAL, MEASURE_COUNT };

/* What a stack held at the heap's peak, holds now, and has ever allocated. */
struct holdings {
    struct estimate of[MEASURE_COUNT];
};

static inline void estimate_add(struct estimate *sum, struct estimate part)
{
    sum->blocks += part.blocks;
    sum->bytes += part.bytes;
}

static inline void holdings_add(struct holdings *sum, const struct holdings *part)
{
    for (size_t i = 0; i < MEASURE_COUNT; i++)
        estimate_add(&sum->of[i], part->of[i]);
}

#endif
