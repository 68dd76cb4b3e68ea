/* What the parts of the `slabmalloc` command share. */
#ifndef CLI_COMMAND_H
#define CLI_COMMAND_H

#include "cli/report.h"

/* The command's own exit statuses; from 125 on, as those of env(1). */
enum { EXIT_USAGE = 2, EXIT_TROUBLE = 125, EXIT_CANNOT_RUN = 126, EXIT_NOT_FOUND = 127 };

_Noreturn void command_exit_for_lack_of_memory(void);

/* What follows the last slash. */
const char *command_file_name(const char *path);

/* "-" stands for standard input or output. `path` may be NULL. */
bool command_is_dash(const char *path);
bool command_is_folder(const char *path);

/* A new string, which the caller frees. This and the rest exit when memory runs out. */
char *command_format(const char *format, ...) PRINTF_LIKE(1, 2) __attribute__((returns_nonnull));

/* A new string, with a question mark for each control character. */
char *command_printable(const char *text) __attribute__((returns_nonnull));

/* Returns the copy. */
void *command_push(struct array *array, const void *item) __attribute__((returns_nonnull));

enum list_end { LIST_FRONT, LIST_BACK };

/* Adds `item` to the list in an environment variable, which may be unset or empty. */
void command_extend_variable(const char *name, enum list_end end, char separator, const char *item);

/* ---- The command line (arguments.c) ---- */

enum action { ACTION_RUN, ACTION_HELP, ACTION_VERSION, ACTION_CLASSES, ACTION_REPORT };

struct request {
    enum action action;
    char **program; /* its name and arguments, up to a NULL; may be empty */
    struct report_request report;
};

/* Reads `arguments`, which end with NULL, and adds the options among them to SLABMALLOC_OPTIONS.
 * option_get then shows what the program will get.
 * Returns false, after a line for each, if there are bad ones in either. */
bool arguments_read(char **arguments, struct request *request);

/* ---- Starting a program with the allocator (launch.c) ---- */

/* Whether execvp would find something to run under that name. */
bool launch_can_find(const char *name);

/* Whether that file is a script or a binary that may be run. */
bool launch_is_program(const char *path);

/* Becomes the program. Returns the command's exit status if that fails, after a message. */
int launch_program(char **program);

#endif
