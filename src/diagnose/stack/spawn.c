/* The program must not notice our child. clone can make a child that sends no SIGCHLD and that
 * wait() ignores, but exec makes it an ordinary child again. So we start two processes, and only
 * the second calls exec:
 *
 *   the calling thread --clone, no signal--> keeper --clone--> worker
 *
 * The keeper shares the caller's memory, which costs nothing however large that is, and its TLS,
 * which is safe because the caller is suspended. Its descriptors are its own. */
#include "diagnose/stack/symbols.h"

#include "os/file.h"
#include "os/kernel.h"
#include "os/memory.h"
#include "os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

/* Both stacks, the worker's under the keeper's. */
#define STACKS_SIZE (1 * MIB)
#define KEEPERS_STACK_SIZE (64 * KIB)

/* The same on every architecture; older headers lack it. */
enum { CLOSE_RANGE_CALL = 436 };

/* By this name it escapes ThreadSanitizer, which takes every clone for a fork. */
#ifdef __GLIBC__
int start_process(int (*body)(void *), void *stack, int flags, void *context,
                  ...) __asm__("__clone");
#else
#define start_process clone
#endif

struct job {
    const char *const *arguments; /* or else */
    void (*body)(void *context);
    void *context;
    int patience_s;
    struct array *output;
    char *stacks;
    bool has_finished;
    bool is_missing; /* the program */
};

/* Set in a copy, so that a crash there does not lead to another. */
static bool is_copy;

static void set_signal_mask(uint64_t mask, uint64_t *old)
{
    KERNEL(SYS_rt_sigprocmask, SIG_SETMASK, (long)&mask, (long)old, sizeof mask);
}

/* ---- The worker ---- */

/* The "NAME=value" entry of the environment, or `otherwise`. */
static const char *setting_of(const char *name, const char *otherwise)
{
    const char *value = os_environment(name);
    return value ? value - strlen("=") - strlen(name) : otherwise;
}

/* A relative directory is passed over: the program may have moved anywhere. A frame that never
 * returns would leave AddressSanitizer's marks behind. */
__attribute__((no_sanitize("address"))) static void execute(const char *const *arguments)
{
    const char *environment[] = {setting_of("PATH", "PATH=/usr/bin:/bin"),
                                 setting_of("LD_LIBRARY_PATH", NULL), NULL};
    size_t name_size = strlen(arguments[0]) + 1;
    for (const char *at = environment[0] + strlen("PATH"); *at++;) {
        char path[PATH_MAX];
        size_t length = strcspn(at, ":");
        if (at[0] == '/' && length + 1 + name_size <= sizeof path) {
            memcpy(path, at, length);
            path[length] = '/';
            memcpy(path + length + 1, arguments[0], name_size);
            KERNEL(SYS_execve, (long)path, (long)arguments, (long)environment);
        }
        at += length;
    }
}

static NOINLINE void prepare_worker(void)
{
    static const uint64_t default_action[4]; /* the kernel's struct sigaction */
    KERNEL(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
    file_close(STDIN_FILENO);
    file_open("/dev/null", O_RDWR);
    KERNEL(SYS_fcntl, STDIN_FILENO, F_SETFD, 0);
    KERNEL(SYS_dup3, STDIN_FILENO, STDERR_FILENO);
    for (int signal = 1; signal < NSIG; signal++)
        KERNEL(SYS_rt_sigaction, signal, (long)default_action, 0, sizeof(uint64_t));
    set_signal_mask(0, NULL);
}

__attribute__((no_sanitize("address"))) static int work(void *context)
{
    struct job *job = context;
    prepare_worker();
    if (job->arguments) {
        execute(job->arguments);
        job->is_missing = true;
    } else {
        is_copy = true;
        KERNEL(SYS_prctl, PR_SET_DUMPABLE, 0);
        job->body(job->context);
    }
    return 0;
}

/* ---- The keeper ---- */

/* A copy of a pipe or a socket would keep it open after the program had closed it. */
static void close_everything(void)
{
    struct rlimit limit = {0};
    if (KERNEL(CLOSE_RANGE_CALL, 0, UINT_MAX) == 0)
        return;
    KERNEL(SYS_prlimit64, 0, RLIMIT_NOFILE, 0, (long)&limit);
    for (size_t fd = 0; fd < min_size(limit.rlim_cur, MIB); fd++)
        file_close((int)fd);
}

static bool read_to_end(int fd, const struct job *job)
{
    for (;;) {
        char bytes[4 * KIB];
        struct pollfd source = {.fd = fd, .events = POLLIN};
        struct timespec patience = {.tv_sec = job->patience_s};
        if (KERNEL(SYS_ppoll, (long)&source, 1, (long)&patience) <= 0)
            return false;
        long size = file_read(fd, bytes, sizeof bytes);
        if (size <= 0)
            return size == 0;
        if (!array_append(job->output, bytes, (size_t)size))
            return false;
    }
}

static int spawn_keep(void *context)
{
    struct job *job = context;
    int ends[2]; /* standard input and output, since nothing else is open */
    KERNEL(SYS_prctl, PR_SET_PDEATHSIG, SIGKILL);
    close_everything();
    if (KERNEL(SYS_pipe2, (long)ends) != 0 || ends[1] != STDOUT_FILENO)
        return 0;
    int worker = start_process(work, job->stacks + STACKS_SIZE - KEEPERS_STACK_SIZE,
                               (job->arguments ? CLONE_VM | CLONE_VFORK : 0) | SIGCHLD, job);
    if (worker < 0)
        return 0;
    file_close(ends[1]);
    job->has_finished = read_to_end(ends[0], job);
    if (!job->has_finished)
        KERNEL(SYS_kill, worker, SIGKILL);
    KERNEL(SYS_wait4, worker);
    return 0;
}

/* ---- The caller ---- */

static bool run_job(struct job *job)
{
    job->stacks = is_copy ? NULL : os_map(STACKS_SIZE, 0);
    if (!job->stacks)
        return false;
    uint64_t callers_mask = 0;
    set_signal_mask(UINT64_MAX, &callers_mask); /* or the keeper would run the program's handlers */
    int callers_errno = errno;
    int keeper = start_process(spawn_keep, job->stacks + STACKS_SIZE, CLONE_VM | CLONE_VFORK, job);
    if (keeper > 0)
        KERNEL(SYS_wait4, keeper, 0, __WALL);
    errno = callers_errno;
    set_signal_mask(callers_mask, NULL);
    os_unmap(job->stacks, STACKS_SIZE);
    return job->has_finished && !job->is_missing;
}

static bool is_privileged(void)
{
    int callers_errno = errno;
    bool is_secure = getauxval(AT_SECURE) != 0;
    errno = callers_errno;
    return is_secure || KERNEL(SYS_getuid, 0) != KERNEL(SYS_geteuid, 0) ||
           KERNEL(SYS_getgid, 0) != KERNEL(SYS_getegid, 0);
}

bool spawn_program(const char *const *arguments, int patience_s, struct array *output)
{
    struct job job = {.arguments = arguments, .patience_s = patience_s, .output = output};
    return !is_privileged() && run_job(&job);
}

bool spawn_copy(void (*body)(void *context), void *context, int patience_s, struct array *output)
{
    struct job job = {.body = body, .context = context, .patience_s = patience_s, .output = output};
    return run_job(&job);
}
