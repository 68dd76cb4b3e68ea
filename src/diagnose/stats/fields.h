/* A table for each public struct of statistics. Every format of report is written from these, so a
 * new field needs only a new row. They hold no pointers, so loading them costs nothing. */
#ifndef DIAGNOSE_STATS_FIELDS_H
#define DIAGNOSE_STATS_FIELDS_H

#include "base/base.h"

enum field_unit {
    FIELD_NUMBER,
    FIELD_BYTES,
    FIELD_LIMIT, /* bytes; the text leaves out 0, which is none */
    FIELD_MILLISECONDS,
    FIELD_RATIO, /* a double; the others are words */
};

/* In Prometheus's terms: a counter never falls. */
enum field_type { FIELD_GAUGE, FIELD_COUNTER };

/* A table is in the order of the text, and ends with an empty key. */
struct field {
    char key[20]; /* its name in the struct, which is also its key in JSON */
    uint16_t offset;
    uint8_t unit, type;
    char text[32]; /* a format for the value, and then perhaps for the "s" of a plural */
    char help[64];
};

extern HIDDEN const struct field process_fields[], heap_fields[], cache_fields[], pool_fields[],
    store_fields[];

/* Both are of slab_class_stats_t; a pool's classes have the second as well. */
extern HIDDEN const struct field class_fields[], pool_class_fields[];

#endif
