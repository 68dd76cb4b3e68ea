/* Transparent huge pages. Ranges are whole huge pages, or whole mappings. */
#ifndef OS_HUGE_H
#define OS_HUGE_H

#include "os/memory.h"

/* Returns false if this process will not get them. */
bool huge_ask(void *start, size_t size);

/* What that last returned. */
bool huge_is_granted(void);

void huge_forbid(void *start, size_t size);

/* Breaks up the huge page around one page. Until then, a part that is purged leaves the resident
 * size but stays allocated, and charged to the container. */
void huge_split(void *page);

#endif
