#include "support/child.h"

#include "support/require.h"
#include "support/test.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

enum { PATIENCE_SECONDS = 90 };

static void save_coverage(int signal)
{
    (void)signal;
#ifdef COUNTS_COVERAGE
    void __gcov_dump(void);
    __gcov_dump();
#endif
}

void child_finish(void)
{
    save_coverage(0);
    _exit(0);
}

bool child_start(struct child *child)
{
    int ends[2];
    require(pipe2(ends, O_CLOEXEC) == 0);
    fflush(NULL);
    child->id = fork();
    require(child->id >= 0);
    if (child->id > 0) {
        close(ends[1]);
        child->pipe = ends[0];
        return false;
    }
    dup2(ends[1], STDOUT_FILENO);
    dup2(ends[1], STDERR_FILENO);
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    sigaction(SIGABRT,
              &(struct sigaction){.sa_handler = save_coverage, .sa_flags = (int)SA_RESETHAND},
              NULL);
    alarm(PATIENCE_SECONDS);
    /* Or a failed assertion would go on with cmocka's next test in this process too. */
    if (!getenv("CMOCKA_TEST_ABORT"))
        setenv("CMOCKA_TEST_ABORT", "1", 1);
    return true;
}

void child_wait(struct child *child)
{
    size_t used = 0;
    char some[512];
    for (ssize_t got; (got = read(child->pipe, some, sizeof some)) != 0;) {
        require(got > 0 || errno == EINTR);
        size_t kept = got < 0 ? 0 : min_size((size_t)got, sizeof child->output - 1 - used);
        memcpy(child->output + used, some, kept);
        used += kept;
    }
    child->output[used] = '\0';
    close(child->pipe);
    while (waitpid(child->id, &child->status, 0) != child->id)
        require(errno == EINTR);
}

void child_run(struct child *child, const char *settings, const char *const *arguments)
{
    if (child_start(child)) {
        char copy[4096];
        snprintf(copy, sizeof copy, "%s", settings);
        for (char *setting = strtok(copy, " "); setting; setting = strtok(NULL, " "))
            putenv(setting);
        execvp(arguments[0], (char *const *)arguments);
        perror(arguments[0]);
        _exit(127);
    }
    child_wait(child);
}

void child_expect(struct child *child, int signal, const char *message, const char *file, int line)
{
    child_wait(child);
    bool ended_so = signal ? WIFSIGNALED(child->status) && WTERMSIG(child->status) == signal
                           : child->status == 0;
    if (ended_so && strstr(child->output, message))
        return;
    print_error("%s:%d: expected signal %d and \"%s\", but got wait status %#x and:\n%s\n", file,
                line, signal, message, child->status, child->output);
    _fail(file, line);
}
