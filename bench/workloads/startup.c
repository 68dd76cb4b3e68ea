/* What an allocator adds to a process that does almost nothing. */
#include "common/workload.h"

#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

static char child_flag[] = "--child";

static uint64_t start_up(void)
{
    enum { PROCESSES = 200 };
    char self[] = "/proc/self/exe";
    char *arguments[] = {self, child_flag, NULL};
    for (size_t i = 0; i < PROCESSES; i++) {
        pid_t child = 0;
        int status = 0;
        if (posix_spawn(&child, self, NULL, NULL, arguments, environ) != 0 ||
            waitpid(child, &status, 0) != child || status != 0)
            die("a child process failed");
    }
    return PROCESSES;
}

int main(int argc, char **argv)
{
    static const struct workload workloads[] = {
        {"start-up", start_up, "200 processes in turn start, allocate 100 blocks and exit"},
    };
    if (argc == 2 && strcmp(argv[1], child_flag) == 0) {
        churn_run((struct churn){.live = 60, .steps = 100, .least = 8, .most = 2000}, 1);
        return EXIT_SUCCESS;
    }
    return workload_main(argc, argv, workloads, LENGTH(workloads));
}
