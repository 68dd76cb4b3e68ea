/* Returns an arena's free pages to the OS. Every call needs the arena's lock. */
#ifndef PAGES_PURGE_H
#define PAGES_PURGE_H

#include "pages/arena.h"

/* Purges about `bytes`, or all there is, starting with the pages that allocation would take last.
 * Returns the bytes purged. */
size_t purge_arena(struct arena *arena, size_t bytes);

/* Likewise, but only where that splits no huge page. */
size_t purge_whole_huge_pages(struct arena *arena, size_t bytes);

/* Purges whole pages inside a taken run, which stay charged to the account. */
void purge_inside_run(struct range pages);

#endif
