#include "diagnose/output/amount.h"

#include <inttypes.h>
#include <stdio.h>

struct amount amount_of_bytes(uint64_t bytes)
{
    static const char units[][4] = {"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    struct amount amount;
    if (bytes < KIB) {
        snprintf(amount.text, sizeof amount.text, "%" PRIu64 " B", bytes);
        return amount;
    }
    unsigned unit = highest_bit(bytes) / 10 - 1;
    uint64_t tenths = ((bytes >> (10 * unit)) * 10 + KIB / 2) / KIB;
    snprintf(amount.text, sizeof amount.text, "%" PRIu64 ".%u %s", tenths / 10,
             (unsigned)(tenths % 10), units[unit]);
    return amount;
}

struct amount amount_of_time(uint64_t milliseconds)
{
    struct amount amount;
    if (milliseconds < 1000)
        snprintf(amount.text, sizeof amount.text, "%" PRIu64 " ms", milliseconds);
    else
        snprintf(amount.text, sizeof amount.text, "%" PRIu64 ".%u s", milliseconds / 1000,
                 (unsigned)(milliseconds % 1000 / 100));
    return amount;
}

unsigned amount_percent(uint64_t part, uint64_t whole)
{
    return whole ? (unsigned)((double)part * 100 / (double)whole + 0.5) : 0;
}
