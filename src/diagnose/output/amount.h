/* Numbers for people to read. */
#ifndef DIAGNOSE_OUTPUT_AMOUNT_H
#define DIAGNOSE_OUTPUT_AMOUNT_H

#include "base/base.h"

struct amount {
    char text[32];
};

/* Such as "12.5 MiB". */
struct amount amount_of_bytes(uint64_t bytes);

/* Such as "250 ms" or "12.5 s". */
struct amount amount_of_time(uint64_t milliseconds);

/* Rounded to the nearest; 0 of nothing. */
unsigned amount_percent(uint64_t part, uint64_t whole);

#endif
