/* What the parts of the `slabmalloc` command share. */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

#include "base/base.h"

/* The command's own exit statuses; from 125 on, as those of env(1). */
enum { EXIT_USAGE = 2, EXIT_TROUBLE = 125, EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

/* A new string, which the caller frees. This and the next exit when memory runs out. */
char *command_format(const char *format, ...) PRINTF_LIKE(1, 2) __attribute__((returns_nonnull));

enum list_end { LIST_FRONT, LIST_BACK };

/* Adds `item` to the list in an environment variable, which may be unset or empty. */
void command_extend_variable(const char *name, enum list_end end, char separator, const char *item);

#endif
