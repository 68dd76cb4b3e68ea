/* A write that fails may raise a signal. One of ours must not end the program, or reach it. */
#include "os/output.h"
#include "support/child.h"
#include "support/test.h"

#include <errno.h>
#include <slabmalloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>

static int closed_pipe(void)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    close(ends[0]);
    signal(SIGPIPE, SIG_DFL);
    return ends[1];
}

static int error_of_writing_to(int fd)
{
    struct writer out = {.fd = fd};
    writer_put(&out, "text", 4);
    writer_flush(&out);
    return out.error;
}

TEST(a_report_to_a_closed_pipe_leaves_the_exit_status)
{
    struct child child;
    if (child_start(&child)) {
        dup2(closed_pipe(), STDERR_FILENO);
        slab_option_set("stats", "on");
        exit(42);
    }
    child_wait(&child);
    assert_true(WIFEXITED(child.status) && WEXITSTATUS(child.status) == 42);
}

TEST(misuse_is_still_an_abort)
{
    assert_aborts("", dup2(closed_pipe(), STDERR_FILENO); os_fatal("unheard"));
}

TEST(the_programs_own_writes_still_raise_the_signal)
{
    int fd = closed_pipe();
    assert_int_equal(error_of_writing_to(fd), EPIPE);
    assert_in_child(SIGPIPE, "", error_of_writing_to(fd); assert_int_equal(write(fd, "", 1), -1));
}

static bool is_pending(int signal)
{
    sigset_t pending;
    sigpending(&pending);
    return sigismember(&pending, signal);
}

TEST(a_program_that_blocks_the_signal_finds_its_own_pending_and_not_ours)
{
    int fd = closed_pipe();
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGPIPE);
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    assert_int_equal(error_of_writing_to(fd), EPIPE);
    assert_false(is_pending(SIGPIPE));
    assert_int_equal(write(fd, "", 1), -1);
    assert_int_equal(error_of_writing_to(fd), EPIPE);
    assert_true(is_pending(SIGPIPE));
}

TEST(the_limit_on_file_sizes_is_only_an_error)
{
    struct rlimit callers;
    getrlimit(RLIMIT_FSIZE, &callers);
    signal(SIGXFSZ, SIG_DFL);
    assert_int_equal(setrlimit(RLIMIT_FSIZE, &(struct rlimit){2, callers.rlim_max}), 0);
    int error = error_of_writing_to(memfd_create("file", 0));
    setrlimit(RLIMIT_FSIZE, &callers);
    assert_int_equal(error, EFBIG);
}
