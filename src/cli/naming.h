/* Gives a profile's addresses their functions and lines. */
#ifndef CLI_NAMING_H
#define CLI_NAMING_H

#include "cli/heap_profile.h"

/* Fills in each origin's calls, without the wrappers at one end and the start-up code at the other.
 * Warns of modules that are missing, or newer than the profile. */
void naming_name_calls(struct heap_profile *profile);

#endif
