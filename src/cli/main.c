/* slabmalloc [OPTIONS] -- PROGRAM ARGUMENTS
 *
 * The command sets up the environment and then becomes the program. So the program keeps the
 * process id, gets the signals and gives the exit status, with nobody in between. */
#include "cli/arguments.h"
#include "cli/command.h"
#include "cli/help.h"
#include "cli/preload.h"
#include "cli/program.h"
#include "diagnose/profile/estimate.h"
#include "options/options.h"
#include "os/file.h"
#include "os/output.h"

#include <errno.h>
#include <slabmalloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* A flag whose path was forgotten takes the program's: "--heap-profile ./app input". */
static bool check_paths(void)
{
    char path[OPTION_TEXT_LIMIT];
    option_get_text(OPTION_HEAP_PROFILE, path);
    if (file_holds_other_than(path, PROFILE_SIGNATURE)) {
        os_warn("%s exists and is not a heap profile, so it stays as it is; the order is "
                "'slabmalloc --heap-profile FILE -- PROGRAM'",
                path);
        return false;
    }
    option_get_text(OPTION_SUPPRESSIONS, path);
    if (path[0] && access(path, R_OK) != 0) {
        os_warn("cannot read the suppressions in '%s': %s", path, strerror(errno));
        return false;
    }
    option_get_text(OPTION_OUTPUT, path);
    if (program_is_at(path)) {
        os_warn("%s is a program, so it stays as it is; the order is "
                "'slabmalloc --output FILE -- PROGRAM'",
                path);
        return false;
    }
    return true;
}

/* Returns only if it fails. */
static int run(char **program)
{
    if (!check_paths())
        return EXIT_USAGE;
    if (!*program) {
        os_warn("no program to run; try 'slabmalloc --stats -- ls', or 'slabmalloc --help'");
        return EXIT_USAGE;
    }
    if (!preload_library())
        return EXIT_TROUBLE;
    program_check(*program);
    execvp(*program, program);
    int error = errno;
    os_warn("cannot run '%s': %s", *program, strerror(error));
    return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

static int finish_output(void)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return EXIT_SUCCESS;
    os_warn("cannot write the output: %s", strerror(errno));
    return EXIT_TROUBLE;
}

int main(int count, char **arguments)
{
    struct request request;
    int status = EXIT_SUCCESS;
    /* Help is for those who got something wrong, too. */
    if (!arguments_read(arguments + (count > 0), &request) && request.action != ACTION_HELP)
        return EXIT_USAGE;
    switch (request.action) {
    case ACTION_RUN:
        return run(request.program);
    case ACTION_HELP:
        help_print_usage();
        break;
    case ACTION_VERSION:
        puts("slabmalloc " SLAB_VERSION);
        break;
    case ACTION_CLASSES:
        help_print_classes();
        break;
    case ACTION_REPORT:
        status = report_run(&request.report);
        break;
    }
    return status ? status : finish_output();
}
