#include "diagnose/profile/dump.h"

#include "diagnose/output/destination.h"
#include "diagnose/profile/format.h"
#include "diagnose/profile/profile.h"
#include "os/file.h"
#include "os/output.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

/* How long a caller that is inside the allocator waits for a lock that may be its own. */
enum { DUMP_PATIENCE_MS = 500 };

static struct lock dump_lock;           /* held while writing; guards the next two */
static char pattern[OPTION_TEXT_LIMIT]; /* the option, whose own lock a caller may hold */
static int plain_name_owner;            /* the one process that adds no id to the name */
static _Atomic bool is_stuck;           /* the result of probe_lock */

/* ---- Writing ---- */

static int write_file(const char *path, const char *occasion)
{
    if (file_holds_other_than(path, PROFILE_SIGNATURE))
        return EEXIST;
    struct writer out = {.fd = file_open(path, O_WRONLY | O_CREAT | O_TRUNC)};
    if (out.fd < 0)
        return -out.fd;
    format_write_profile(&out, occasion);
    writer_flush(&out);
    file_close(out.fd);
    return out.error;
}

/* PATH[.PID][.NUMBER]; false if that is too long. */
static bool name_file(unsigned number, char path[OPTION_TEXT_LIMIT])
{
    char suffix[sizeof ".2147483647.4294967295"] = "";
    int process = os_thread_self().process;
    if (process != plain_name_owner && !strstr(pattern, "%p"))
        snprintf(suffix, sizeof suffix, ".%d", process);
    if (number)
        snprintf(suffix + strlen(suffix), sizeof suffix - strlen(suffix), ".%u", number);
    return destination_path(pattern, suffix, path);
}

static int write_named_file(const char *occasion, unsigned number, char path[OPTION_TEXT_LIMIT])
{
    lock_acquire(&dump_lock);
    int error = name_file(number, path) ? write_file(path, occasion) : ENAMETOOLONG;
    lock_release(&dump_lock);
    return error;
}

int dump_write(const char *path)
{
    static const char occasion[] = "on request";
    char own_path[OPTION_TEXT_LIMIT];
    if (!path)
        return write_named_file(occasion, 0, own_path);
    lock_acquire(&dump_lock);
    int error = write_file(path, occasion);
    lock_release(&dump_lock);
    return error;
}

static void complain(const char *path, const char *reason)
{
    struct writer out = {.fd = destination_standard_error()};
    writer_format(&out, "slabmalloc: ");
    writer_put_process(&out);
    writer_format(&out, " cannot write the heap profile ");
    writer_put_quoted(&out, path);
    writer_format(&out, ": %s\n", reason);
    writer_flush(&out);
}

static void probe_lock(struct lock *probed)
{
    for (uint64_t deadline = os_now_ms() + DUMP_PATIENCE_MS; !is_stuck && !lock_try(probed);) {
        futex_wait(&probed->state, PEEK(probed->state), 1);
        is_stuck = os_now_ms() > deadline;
    }
    if (!is_stuck)
        lock_release(probed);
}

void dump_write_or_complain(const char *occasion, unsigned number)
{
    /* Only a thread that ends the process gets here with a lock. */
    if (lock_any_is_held())
        dump_for_each_lock(probe_lock);
    if (is_stuck) {
        complain(pattern, "it was being changed");
        return;
    }
    char path[OPTION_TEXT_LIMIT] = "";
    int error = write_named_file(occasion, number, path);
    if (error)
        complain(path, error == EEXIST ? "the file exists, and is not a heap profile"
                                       : os_error_text(error).text);
}

/* ---- The option ---- */

/* The programs that this one runs inherit the option, and must not write over its file. */
static void claim_plain_name(void)
{
    char path[OPTION_TEXT_LIMIT];
    bool is_shared = !strstr(pattern, "%p") && destination_path(pattern, "", path);
    plain_name_owner = 0;
    if (is_shared && file_holds_other_than(path, PROFILE_SIGNATURE)) {
        complain(path, "the file exists, and is not a heap profile; adding the id to the name");
        return;
    }
    int fd = is_shared ? file_open(path, O_WRONLY | O_CREAT | O_NONBLOCK) : -1;
    if (fd < 0 || file_try_lock(fd))
        plain_name_owner = os_thread_self().process;
    if (fd < 0)
        return;
    /* Never closed: by then the program may have closed it, and reused the number. */
    if (plain_name_owner)
        file_set_aside(fd);
    file_close(fd);
}

/* Out of line, so that a program with no profile does not touch that much stack. */
static NOINLINE void follow_path(void)
{
    char wanted[OPTION_TEXT_LIMIT];
    option_get_text(OPTION_HEAP_PROFILE, wanted);
    lock_acquire(&dump_lock);
    if (wanted[0] && strcmp(wanted, pattern) != 0) {
        memcpy(pattern, wanted, strlen(wanted) + 1);
        claim_plain_name();
    }
    lock_release(&dump_lock);
}

void dump_follow_options(void)
{
    if (!option_get(OPTION_HEAP_PROFILE))
        return;
    profile_start_clock();
    follow_path();
}

void dump_for_each_lock(lock_step *step)
{
    step(&dump_lock);
    profile_for_each_lock(step);
}
