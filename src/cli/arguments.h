/* The command line. */
#ifndef CLI_ARGUMENTS_H
#define CLI_ARGUMENTS_H

#include "base/base.h"
#include "cli/report.h"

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

#endif
