/* Pages that fault when touched. There are two ways to have them. Protecting a page splits its
 * mapping, and a process may have only so many mappings. Since Linux 6.13 a marker in the page
 * table does the same within one mapping. No call allocates or changes errno. */
#ifndef DIAGNOSE_GUARD_PROTECTION_H
#define DIAGNOSE_GUARD_PROTECTION_H

#include "base/base.h"

enum protection { BY_MAPPING, BY_MARKER };

/* Address space in which every page is closed. NULL if there is none to be had in that way. */
char *protection_reserve(size_t size, enum protection way);
void protection_release(char *start, size_t size);

/* Makes closed pages usable; they hold zeros. */
bool protection_open(char *start, size_t size, enum protection way);

/* Gives the pages back. Markers fail on locked pages. BY_MAPPING also ends locks and advice. */
bool protection_close(char *start, size_t size, enum protection way);

/* vm.max_map_count */
size_t protection_mapping_limit(void);

#endif
