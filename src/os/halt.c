#include "os/halt.h"

#include "os/file.h"
#include "os/kernel.h"
#include "os/lock.h"
#include "os/process.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>

/* It is ignored by default and may come unasked, so one that arrives late does no harm. */
#define HALT_SIGNAL SIGURG

/* The handler blocks every signal but this one, which nothing sends. That tells a thread that has
 * yet to return from the last halt from one that blocks signals for good. */
#define TELLTALE_SIGNAL SIGSTKFLT

/* The longest wait for the next thread to stop; one may be exiting, or in an unbreakable sleep. */
enum { PATIENCE_MS = 1000 };

enum { MASK_DIGITS = 16 };

/* On the stack of each halted thread, below its registers. */
struct halted {
    struct halted *next;
};

/* As getdents64 lays it out. */
struct directory_entry {
    uint64_t inode, offset;
    uint16_t size;
    uint8_t type;
    char name[];
};

static _Atomic uint32_t is_halting, handlers_running; /* futexes */
static _Atomic(struct halted *) first_halted;
static struct sigaction programs_action;
static bool has_handler;

static void wait_for_release(int signal)
{
    (void)signal;
    struct halted self = {first_halted};
    while (is_halting && !atomic_compare_exchange_weak(&first_halted, &self.next, &self))
        continue;
    handlers_running++;
    futex_wake(&handlers_running, 1);
    while (is_halting)
        futex_wait(&is_halting, true, 0);
    handlers_running--;
    futex_wake(&handlers_running, 1);
}

static void wait_for_handlers(uint32_t wanted)
{
    uint64_t deadline = os_now_ms() + PATIENCE_MS;
    for (uint32_t seen; (seen = handlers_running) != wanted && os_now_ms() < deadline;) {
        futex_wait(&handlers_running, seen, PATIENCE_MS);
        if (handlers_running != seen)
            deadline = os_now_ms() + PATIENCE_MS;
    }
}

/* `mask` is as /proc prints it. */
static bool is_blocked(const char *mask, int signal)
{
    int bit = signal - 1;
    char digit = mask[MASK_DIGITS - 1 - bit / 4];
    return (digit <= '9' ? digit - '0' : digit - 'a' + 10) >> bit % 4 & 1;
}

static bool is_handlers_mask(const char *mask)
{
    for (int signal = 1; signal <= SIGSYS; signal++) {
        bool is_open = signal == TELLTALE_SIGNAL || signal == SIGKILL || signal == SIGSTOP;
        if (is_blocked(mask, signal) == is_open)
            return false;
    }
    return true;
}

static bool would_take_signal(int thread)
{
    static const char key[] = "\nSigBlk:\t";
    char path[sizeof "/proc/self/task/2147483647/status"];
    char status[4 * KIB];
    snprintf(path, sizeof path, "/proc/self/task/%d/status", thread);
    os_read_file(path, status, sizeof status);
    const char *mask = strstr(status, key);
    if (!mask || strlen(mask) < sizeof key + MASK_DIGITS || strstr(status, "\nState:\tZ"))
        return false;
    mask += strlen(key);
    return !is_blocked(mask, HALT_SIGNAL) || is_handlers_mask(mask);
}

static bool signal_thread(const char *name)
{
    struct os_thread_id self = os_thread_self();
    int thread = 0;
    for (; *name >= '0' && *name <= '9'; name++)
        thread = thread * 10 + (*name - '0');
    if (!thread || thread == self.thread || !would_take_signal(thread))
        return false;
    if (!has_handler) {
        struct sigaction action = {.sa_handler = wait_for_release, .sa_flags = SA_RESTART};
        sigfillset(&action.sa_mask);
        sigdelset(&action.sa_mask, TELLTALE_SIGNAL);
        has_handler = sigaction(HALT_SIGNAL, &action, &programs_action) == 0;
    }
    return has_handler && KERNEL(SYS_tgkill, self.process, thread, HALT_SIGNAL) == 0;
}

void halt_others(void)
{
    first_halted = NULL;
    is_halting = true;
    int fd = file_open("/proc/self/task", O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return;
    uint32_t signalled = 0;
    _Alignas(struct directory_entry) char entries[KIB];
    for (long size; (size = KERNEL(SYS_getdents64, fd, (long)entries, sizeof entries)) > 0;) {
        for (const char *at = entries; at < entries + size;) {
            const struct directory_entry *entry = (const struct directory_entry *)at;
            signalled += signal_thread(entry->name);
            at += entry->size;
        }
    }
    file_close(fd);
    wait_for_handlers(signalled);
}

void halt_release(void)
{
    is_halting = false;
    futex_wake(&is_halting, INT_MAX);
    wait_for_handlers(0);
    if (has_handler)
        sigaction(HALT_SIGNAL, &programs_action, NULL);
    has_handler = false;
}

uintptr_t halt_lowest_stack_pointer(uintptr_t start, uintptr_t end)
{
    for (const struct halted *thread = first_halted; thread; thread = thread->next)
        if ((uintptr_t)thread >= start)
            end = min_size(end, (uintptr_t)thread);
    return end;
}
