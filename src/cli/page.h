/* A profile as one web page, which has no scripts and loads nothing. */
#ifndef CLI_PAGE_H
#define CLI_PAGE_H

#include "cli/heap_profile.h"

#include <stdio.h>

/* How every page starts. */
#define PAGE_SIGNATURE "<!DOCTYPE html>\n<!-- slabmalloc --report -->\n"

/* `first` is the measure that shows when the page is opened. */
void page_print(FILE *out, const struct heap_profile *profile, enum measure first);

#endif
