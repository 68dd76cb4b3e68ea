/* Writing takes no lock and allocates nothing, so the signal handler does it on the spot, even in
 * a program that is idle or stuck. */
#include "profile/profile.h"

#include "os/error.h"
#include "os/file.h"
#include "os/maps.h"
#include "os/module.h"
#include "os/process.h"
#include "report/destination.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

/* A sample stands for a fractional number of blocks. They are counted in these parts. */
enum { BLOCK_PARTS = 256 };

static char pattern[OPTION_TEXT_LIMIT]; /* the option; the handler cannot wait for its lock */
static int plain_name_owner;            /* the one process that adds no id to the name */
static int handled_signal;
static struct sigaction programs_action;
static _Atomic unsigned signals_seen;

/* ---- Counting ---- */

/* `sign` is 1, or minus 1 modulo 2^64. */
static void count(struct estimate *estimate, const struct label *label, uint64_t sign)
{
    uint64_t bytes = max_size(label->size, label->weight);
    estimate->bytes += sign * bytes;
    estimate->blocks += sign * (bytes * BLOCK_PARTS / label->size);
}

void profile_add(const struct label *label)
{
    count(&stacks_get(label->allocated_by)->live, label, 1);
    count(&stacks_get(label->allocated_by)->total, label, 1);
}

void profile_remove(const struct label *label)
{
    count(&stacks_get(label->allocated_by)->live, label, UINT64_MAX);
}

/* ---- Writing ---- */

static void write_estimates(struct writer *out, const struct estimate *live,
                            const struct estimate *total)
{
    writer_format(out, "%" PRIu64 ": %" PRIu64 " [%" PRIu64 ": %" PRIu64 "] @",
                  (live->blocks + BLOCK_PARTS / 2) / BLOCK_PARTS, PEEK(live->bytes),
                  (total->blocks + BLOCK_PARTS / 2) / BLOCK_PARTS, PEEK(total->bytes));
}

static void add_estimate(struct estimate *sum, const struct estimate *part)
{
    BUMP(sum->blocks, part->blocks);
    BUMP(sum->bytes, part->bytes);
}

static void write_profile(struct writer *out)
{
    struct estimate live = {0};
    struct estimate total = {0};
    for (stack_id id = 0; (id = stacks_next(id));) {
        add_estimate(&live, &stacks_get(id)->live);
        add_estimate(&total, &stacks_get(id)->total);
    }
    /* The last word tells pprof that the numbers need no scaling. */
    writer_format(out, "heap profile: ");
    write_estimates(out, &live, &total);
    writer_format(out, " heapprofile\n");

    for (stack_id id = 0; (id = stacks_next(id));) {
        const struct stack *stack = stacks_get(id);
        if (!stack->total.bytes)
            continue;
        write_estimates(out, &stack->live, &stack->total);
        /* pprof steps back into the call from every return address but the first. */
        for (size_t i = 0; i < stack->depth; i++)
            writer_format(out, " 0x%" PRIxPTR, stack->addresses[i] - (i == 0));
        writer_format(out, "\n");
    }
    writer_format(out, "\nMAPPED_LIBRARIES:\n");
    maps_copy(out);
}

static int write_file(const char *path)
{
    struct writer out = {.fd = file_open(path, O_WRONLY | O_CREAT | O_TRUNC)};
    if (out.fd < 0)
        return -out.fd;
    write_profile(&out);
    writer_flush(&out);
    file_close(out.fd);
    return out.error;
}

/* To PATH[.PID][.NUMBER]; `number` is 0 for none. */
static int write_named_file(unsigned number)
{
    char suffix[sizeof ".2147483647.4294967295"] = "";
    char path[OPTION_TEXT_LIMIT];
    int process = os_thread_self().process;
    if (process != plain_name_owner && !strstr(pattern, "%p"))
        snprintf(suffix, sizeof suffix, ".%d", process);
    if (number)
        snprintf(suffix + strlen(suffix), sizeof suffix - strlen(suffix), ".%u", number);
    return destination_path(pattern, suffix, path) ? write_file(path) : ENAMETOOLONG;
}

int profile_write(const char *path)
{
    return path ? write_file(path) : write_named_file(0);
}

static void write_or_complain(unsigned number)
{
    int error = pattern[0] ? write_named_file(number) : 0;
    if (!error)
        return;
    struct writer out = {.fd = destination_standard_error()};
    writer_format(&out, "slabmalloc: cannot write the heap profile ");
    writer_put_quoted(&out, pattern);
    writer_format(&out, ": %s\n", os_error_text(error).text);
    writer_flush(&out);
}

/* ---- The options ---- */

static void write_on_signal(int signal)
{
    (void)signal;
    int programs_errno = errno;
    write_or_complain(++signals_seen);
    errno = programs_errno;
}

static void handle_signal(int signal)
{
    if (signal == handled_signal)
        return;
    if (handled_signal)
        sigaction(handled_signal, &programs_action, NULL);
    struct sigaction action = {.sa_handler = write_on_signal, .sa_flags = SA_RESTART};
    handled_signal = signal && sigaction(signal, &action, &programs_action) == 0 ? signal : 0;
}

/* The programs that this one runs inherit the option, and must not write over its file. */
static void claim_plain_name(void)
{
    char path[OPTION_TEXT_LIMIT];
    bool is_shared = pattern[0] && !strstr(pattern, "%p") && destination_path(pattern, "", path);
    int fd = is_shared ? file_open(path, O_WRONLY | O_CREAT | O_NONBLOCK) : -1;
    plain_name_owner = fd < 0 || file_try_lock(fd) ? os_thread_self().process : 0;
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
    if (strcmp(wanted, pattern) != 0) {
        memcpy(pattern, wanted, strlen(wanted) + 1);
        claim_plain_name();
    }
}

void profile_follow_options(void)
{
    bool is_on = option_get(OPTION_HEAP_PROFILE);
    if (is_on)
        follow_path();
    handle_signal(is_on ? (int)option_get(OPTION_PROFILE_SIGNAL) : 0);
}

void profile_finish(void)
{
    if (option_get(OPTION_HEAP_PROFILE))
        write_or_complain(0);
    if (handled_signal && !module_is_permanent())
        handle_signal(0);
}
