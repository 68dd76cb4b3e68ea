/* Red zones and patterns. All of these are for blocks with LABEL_GUARDED. */
#ifndef DEBUG_GUARD_H
#define DEBUG_GUARD_H

#include "debug/fault.h"

/* Eight of any of them make an address that no process can map. */
enum pattern { PATTERN_NEW = 0xa5, PATTERN_FREED = 0xdf, PATTERN_RED_ZONE = 0xfb };

void guard_paint_red_zones(const struct tracked *tracked);

/* Fills the start of uninitialised memory. */
void guard_paint_new(char *start, size_t size);

/* Fills a block that is being freed, or takes a copy of one that keeps its state. */
void guard_paint_freed(const struct tracked *tracked);

/* Aborts if the red zones have changed, or the contents of a block with LABEL_FREED. */
void guard_check(const struct tracked *tracked, const struct occasion *occasion);

#endif
