/* Which pages are in memory. */
#ifndef OS_PRESENCE_H
#define OS_PRESENCE_H

#include "base/base.h"

/* Sets the lowest bit of a byte for each of `count` pages that is in memory; one in swap may count
 * as either. Returns false if the kernel will not say. */
bool presence_find(const void *start, size_t count, unsigned char *is_present);

/* The bytes present in a range of whole pages; 0 if the kernel will not say. */
size_t presence_count(const void *start, size_t size);

#endif
