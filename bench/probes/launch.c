/* launch LIBRARY huge|no-huge OUTPUT PROGRAM [ARGUMENT...]
 *
 * Runs PROGRAM in turns, with LIBRARY preloaded and its standard output in the file OUTPUT. Each
 * line of our input is the length of a turn in milliseconds, and the end of the input lets the
 * program run on. After a turn we print "paused", or, if the program has ended, the nanoseconds of
 * all its turns, its peak KiB and its page faults.
 *
 * A child's peak starts at the size of the process that forked it, so the parent has to be as small
 * as this one: forked from Python, no program would seem to need less than Python does. */
#include "common/bench.h"

#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

enum { LIBRARY = 1, PAGES, OUTPUT, PROGRAM };
enum { STATUS_OF_SIGNAL = 128 }; /* plus the signal's number, as in a shell */
enum { ENDLESS = -1 };           /* as the length of a turn */

struct program {
    pid_t pid;            /* also its process group */
    int status;           /* from wait4 */
    uint64_t nanoseconds; /* in turns so far */
    struct rusage usage;
};

static sigset_t only_sigchld(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGCHLD);
    return signals;
}

static void redirect(int descriptor, const char *path, int flags)
{
    int file = open(path, flags | O_CLOEXEC, 0600);
    if (file < 0 || dup2(file, descriptor) < 0)
        die("cannot open the program's input or output");
}

/* Returns with the child stopped, just before its exec. */
static struct program program_create(char **argv)
{
    struct program program = {.pid = fork()};
    if (program.pid == 0) {
        prctl(PR_SET_PDEATHSIG, (long)SIGKILL);
        setpgid(0, 0);
        redirect(STDIN_FILENO, "/dev/null", O_RDONLY);
        redirect(STDOUT_FILENO, argv[OUTPUT], O_WRONLY | O_CREAT | O_TRUNC);
        setenv("LD_PRELOAD", argv[LIBRARY], 1);
        raise(SIGSTOP);
        execvp(argv[PROGRAM], &argv[PROGRAM]);
        die("cannot start the program");
    }
    if (program.pid < 0 || waitpid(program.pid, &program.status, WUNTRACED) != program.pid)
        die("cannot run the program");
    return program;
}

/* Processors differ in speed from moment to moment, and a scheduler keeps a thread where it was. So
 * every program's main thread is woken on the same one, and is then as free as before. */
static void program_wake_at_home(const struct program *program, const cpu_set_t *home)
{
    cpu_set_t own;
    bool can_move = sched_getaffinity(program->pid, sizeof own, &own) == 0;
    if (can_move)
        sched_setaffinity(program->pid, sizeof *home, home);
    kill(-program->pid, SIGCONT);
    if (can_move)
        sched_setaffinity(program->pid, sizeof own, &own);
}

static void program_take_turn(struct program *program, long milliseconds, const cpu_set_t *home)
{
    uint64_t start = now_ns();
    if (milliseconds == ENDLESS) {
        kill(-program->pid, SIGCONT);
    } else {
        program_wake_at_home(program, home);
        sigset_t ended = only_sigchld();
        struct timespec length = {milliseconds / 1000, milliseconds % 1000 * 1000000};
        sigtimedwait(&ended, NULL, &length);
        kill(program->pid, SIGSTOP);
    }
    /* The turn lasts until every thread has stopped, so a long system call is charged in full. */
    if (wait4(program->pid, &program->status, WUNTRACED, &program->usage) != program->pid)
        die("cannot wait for the program");
    /* Its children stop only now: a process in vfork cannot stop until its child has moved on. */
    if (WIFSTOPPED(program->status))
        kill(-program->pid, SIGSTOP);
    program->nanoseconds += now_ns() - start;
}

static long next_turn(void)
{
    char line[32];
    return fgets(line, sizeof line, stdin) ? strtol(line, NULL, 10) : ENDLESS;
}

int main(int argc, char **argv)
{
    if (argc <= PROGRAM)
        die("usage: launch LIBRARY huge|no-huge OUTPUT PROGRAM [ARGUMENT...]");
    if (strcmp(argv[PAGES], "no-huge") == 0 && prctl(PR_SET_THP_DISABLE, 1L, 0L, 0L, 0L) != 0)
        die("cannot switch huge pages off");
    /* However the harness ends, the program ends with it. */
    prctl(PR_SET_PDEATHSIG, (long)SIGKILL);

    /* SIGCHLD is to come only when the program ends, and to wait until we ask for it. */
    sigaction(SIGCHLD, &(struct sigaction){.sa_handler = SIG_DFL, .sa_flags = SA_NOCLDSTOP}, NULL);
    struct program program = program_create(argv);
    sigset_t ended = only_sigchld();
    sigprocmask(SIG_BLOCK, &ended, NULL);

    /* We keep out of its way, so that it cannot displace us while it is confined. */
    cpu_set_t home = team_processor(0);
    cpu_set_t aside = team_processor(1);
    sched_setaffinity(0, sizeof aside, &aside);

    while (WIFSTOPPED(program.status)) {
        long milliseconds = next_turn();
        program_take_turn(&program, milliseconds, &home);
        if (WIFSTOPPED(program.status) && milliseconds != ENDLESS) {
            puts("paused");
            fflush(stdout);
        }
    }
    printf("%" PRIu64 " %ld %ld\n", program.nanoseconds, program.usage.ru_maxrss,
           program.usage.ru_minflt + program.usage.ru_majflt);
    return WIFEXITED(program.status) ? WEXITSTATUS(program.status)
                                     : STATUS_OF_SIGNAL + WTERMSIG(program.status);
}
