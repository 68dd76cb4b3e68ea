/* Which pages are in memory. Any address will do, mapped or not. */
#ifndef OS_PRESENCE_H
#define OS_PRESENCE_H

#include "base/base.h"

enum { PRESENCE_SHARES = 16 };

/* Call at the start, before the program can have entered a sandbox of its own. */
void presence_init(void);

/* Sets the lowest bit of a byte for each of `count` pages that is in memory. One that is not may be
 * in swap, with any contents. Returns false if the kernel will not say, or must not be asked. */
bool presence_find(const void *start, size_t count, unsigned char *is_present);

/* How much has been written of a huge page's worth of small pages, from 0 to PRESENCE_SHARES. A
 * read also makes a page present, so with `may_be_read` only pages that are not zeros count. */
size_t presence_written_share(const char *start, bool may_be_read);

/* The bytes present in a range of whole pages; 0 if the kernel will not say. It may open a file. */
size_t presence_count(const void *start, size_t size);

#endif
