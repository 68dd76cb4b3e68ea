/* launch REPORT LIBRARY huge|no-huge PROGRAM [ARGUMENT...]
 *
 * Runs PROGRAM with LIBRARY preloaded, and writes its nanoseconds and peak KiB to REPORT. A child's
 * peak starts at the size of the process that forked it, so the parent has to be as small as this
 * one: forked from Python, no program would seem to need less than Python does. */
#include "common/bench.h"

#include <inttypes.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { REPORT = 1, LIBRARY, PAGES, PROGRAM };
enum { STATUS_OF_SIGNAL = 128 }; /* plus the signal's number, as in a shell */

int main(int argc, char **argv)
{
    if (argc <= PROGRAM)
        die("usage: launch REPORT LIBRARY huge|no-huge PROGRAM [ARGUMENT...]");
    if (strcmp(argv[PAGES], "no-huge") == 0 && prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L) != 0)
        die("cannot switch huge pages off");
    setenv("LD_PRELOAD", argv[LIBRARY], 1);

    /* However the harness ends, the program ends with it. */
    prctl(PR_SET_PDEATHSIG, (long)SIGKILL);
    uint64_t start = now_ns();
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, (long)SIGKILL);
        execvp(argv[PROGRAM], &argv[PROGRAM]);
        die("cannot start the program");
    }
    int status = 0;
    struct rusage usage;
    if (child < 0 || wait4(child, &status, 0, &usage) != child)
        die("cannot run the program");
    uint64_t elapsed = now_ns() - start;

    FILE *report = fopen(argv[REPORT], "w");
    if (!report || fprintf(report, "%" PRIu64 " %ld\n", elapsed, usage.ru_maxrss) < 0 ||
        fclose(report) != 0)
        die("cannot write the report");
    return WIFEXITED(status) ? WEXITSTATUS(status) : STATUS_OF_SIGNAL + WTERMSIG(status);
}
