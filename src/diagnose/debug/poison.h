/* Red zones and patterns. These are for blocks with HEADER_POISONED, but for the last two. */
#ifndef DIAGNOSE_DEBUG_POISON_H
#define DIAGNOSE_DEBUG_POISON_H

#include "diagnose/debug/fault.h"

/* Eight of any of them make an address that no process can map. */
enum pattern { PATTERN_NEW = 0xa5, PATTERN_FREED = 0xdf, PATTERN_RED_ZONE = 0xfb };

void poison_red_zones(const struct tracked *tracked);

/* Fills the start of uninitialised memory. */
void poison_new(char *start, size_t size);

/* Fills a block that is being freed, or takes a copy of one that keeps its state. */
void poison_freed(const struct tracked *tracked);

/* Aborts if the red zones have changed, or the contents of a block with HEADER_FREED. */
void poison_check(const struct tracked *tracked, const struct occasion *occasion);

/* For a guarded block: the bytes just outside it that share its pages, and so cannot fault. */
void poison_margins(const struct tracked *tracked);
void poison_check_margins(const struct tracked *tracked, const struct occasion *occasion);

#endif
