#include "diagnose/leaks/halt.h"

#include "diagnose/output/signals.h"
#include "os/file.h"
#include "os/kernel.h"
#include "os/lock.h"
#include "os/process.h"

#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <ucontext.h>

/* It is ignored by default and may come unasked, so one that arrives late does no harm. */
#define HALT_SIGNAL SIGURG

/* The handler blocks every signal but this one, which nothing sends. That tells a thread that has
 * yet to return from the last halt from one that blocks signals for good. */
#define TELLTALE_SIGNAL SIGSTKFLT

/* The longest wait for the next thread to stop; one may be exiting, or in an unbreakable sleep. */
enum { PATIENCE_MS = 1000 };

enum { MASK_DIGITS = 16 };

/* As getdents64 lays it out. */
struct directory_entry {
    uint64_t inode, offset;
    uint16_t size;
    uint8_t type;
    char name[];
};

static _Atomic uint32_t is_halting, handlers_running; /* futexes */
static _Atomic(struct halted *) first_halted;
static struct sigaction our_action, halt_programs_action;
static bool has_handler;
static sigset_t callers_mask;

/* The kernel's frame for the signal ends where the stack in use begins. It also holds the vector
 * registers, which are mostly stale. */
static struct halted describe(const ucontext_t *context)
{
    struct halted self = {.registers_start = (uintptr_t)&context->uc_mcontext};
#if defined(__x86_64__)
    enum { RED_ZONE = 128, CALL_INSTRUCTION_SIZE = 2 };
    const greg_t *registers = context->uc_mcontext.gregs;
    self.stack_pointer = (uintptr_t)registers[REG_RSP] - RED_ZONE;
    /* A system call leaves its return address in rcx; and no vector lives through a call. */
    if ((uintptr_t)registers[REG_RCX] - (uintptr_t)registers[REG_RIP] <= CALL_INSTRUCTION_SIZE) {
        self.is_in_system_call = true;
        self.registers_end = (uintptr_t)&registers[REG_RIP];
        return self;
    }
#elif defined(__aarch64__)
    self.stack_pointer = context->uc_mcontext.sp;
#else
    self.stack_pointer = (uintptr_t)context;
#endif
    uintptr_t alternate = (uintptr_t)context->uc_stack.ss_sp;
    size_t size = context->uc_stack.ss_size;
    bool has_switched =
        (uintptr_t)context - alternate < size && self.stack_pointer - alternate >= size;
    self.registers_end = has_switched ? alternate + size : self.stack_pointer;
    return self;
}

static void wait_for_release(int signal, siginfo_t *information, void *context)
{
    (void)signal;
    (void)information;
    struct halted self = describe(context);
    self.next = first_halted;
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

static int number_in(const char *name)
{
    int number = 0;
    for (; *name >= '0' && *name <= '9'; name++)
        number = number * 10 + (*name - '0');
    return number;
}

static bool signal_thread(int process, int thread)
{
    if (!would_take_signal(thread))
        return false;
    if (!has_handler) {
        /* A thread may be on a stack with no room for a handler, as each of Go's is. */
        our_action = (struct sigaction){.sa_sigaction = wait_for_release,
                                        .sa_flags = SA_SIGINFO | SA_RESTART | SA_ONSTACK};
        sigfillset(&our_action.sa_mask);
        sigdelset(&our_action.sa_mask, TELLTALE_SIGNAL);
        has_handler = sigaction(HALT_SIGNAL, &our_action, &halt_programs_action) == 0;
    }
    return has_handler && KERNEL(SYS_tgkill, process, thread, HALT_SIGNAL) == 0;
}

bool halt_others(void)
{
    /* In our handler this thread would wait for itself, and in the program's for a halted one. */
    sigset_t held;
    signals_fill_mask(&held);
    pthread_sigmask(SIG_BLOCK, &held, &callers_mask);
    first_halted = NULL;
    is_halting = true;
    int fd = file_open("/proc/self/task", O_RDONLY | O_DIRECTORY);
    if (fd < 0)
        return true;
    struct os_thread_id self = os_thread_self();
    bool has_others = false;
    uint32_t signalled = 0;
    _Alignas(struct directory_entry) char entries[KIB];
    for (long size; (size = KERNEL(SYS_getdents64, fd, (long)entries, sizeof entries)) > 0;) {
        for (const char *at = entries; at < entries + size;) {
            const struct directory_entry *entry = (const struct directory_entry *)at;
            int thread = number_in(entry->name);
            if (thread && thread != self.thread) {
                has_others = true;
                signalled += signal_thread(self.process, thread);
            }
            at += entry->size;
        }
    }
    file_close(fd);
    wait_for_handlers(signalled);
    return has_others;
}

void halt_release(void)
{
    /* First, or a thread that is let go would swallow a signal that is pending for the program. */
    if (has_handler)
        signals_replace_action(sigaction, HALT_SIGNAL, our_action.sa_handler,
                               &halt_programs_action);
    has_handler = false;
    is_halting = false;
    futex_wake(&is_halting, INT_MAX);
    wait_for_handlers(0);
    pthread_sigmask(SIG_SETMASK, &callers_mask, NULL);
}

const struct halted *halt_first(void)
{
    return first_halted;
}

uintptr_t halt_lowest_stack_pointer(uintptr_t start, uintptr_t end)
{
    for (const struct halted *thread = first_halted; thread; thread = thread->next)
        if (thread->stack_pointer >= start)
            end = min_size(end, thread->stack_pointer);
    return end;
}
