/* Statistics in writing. */
#ifndef DIAGNOSE_STATS_REPORT_H
#define DIAGNOSE_STATS_REPORT_H

#include "diagnose/stats/census.h"
#include "objects/heap/heap.h"
#include "os/output.h"

struct report_format {
    void (*process)(struct writer *out, const char *occasion); /* such as "at exit", or NULL */
    void (*cache)(struct writer *out, const slab_cache_t *cache);
    void (*pool)(struct writer *out, const slab_pool_t *pool);
    void (*heap)(struct writer *out, const slab_heap_t *heap);
};

extern HIDDEN const struct report_format report_text, report_json;

#endif
