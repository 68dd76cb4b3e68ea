/* Finds a program's file, and tells whether it can be preloaded. */
#ifndef CLI_PROGRAM_H
#define CLI_PROGRAM_H

#include "base/base.h"

#include <limits.h>

/* This command's own file, with links resolved. */
bool program_find_self(char path[PATH_MAX]);

/* Whether execvp would find something to run under that name. */
bool program_exists(const char *name);

/* Whether that file is a script or a binary that may be run. */
bool program_is_at(const char *path);

/* Prints a warning if the program will run without the allocator. */
void program_check(const char *name);

#endif
