/* A profile in words, for the terminal and for the page. */
#ifndef CLI_SUMMARY_H
#define CLI_SUMMARY_H

#include "cli/heap_profile.h"

#include <stdio.h>

/* One line, without its end. */
void summary_print_title(FILE *out, const struct heap_profile *profile);

/* What a reader should know before trusting the numbers; nothing, or one line with its end. */
void summary_print_caveat(FILE *out, const struct heap_profile *profile);

void summary_print_totals(FILE *out, const struct heap_profile *profile);
void summary_print_sites(FILE *out, const struct heap_profile *profile, enum measure measure);

#endif
