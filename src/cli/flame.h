/* The flame graph: a box for each function, as wide as its share of the bytes, with the boxes of
 * the functions that it calls inside and below it. */
#ifndef CLI_FLAME_H
#define CLI_FLAME_H

#include "cli/heap_profile.h"

#include <stdio.h>

extern const char flame_style[];

void flame_print(FILE *out, const struct heap_profile *profile, enum measure measure);

#endif
