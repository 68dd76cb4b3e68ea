/* A program that sets a handler may keep the one that it replaces, which is ours, and call it or
 * put it back later. That has to lead to what came before, not to the program's newest handler, or
 * the two would call each other for ever. So each action that we get in front of has its own relay.
 */
#include "diagnose/debug/crash.h"

#include "diagnose/output/signals.h"
#include "os/kernel.h"
#include "os/lock.h"
#include "os/maps.h"

#include <signal.h>
#include <string.h>
#include <sys/mman.h>
#include <ucontext.h>

#define SPARE_STACK_SIZE (1 * MIB)

/* No process maps addresses with any of these bits; the top byte may be a tag. */
#define WILD_BITS ((uintptr_t)0xf << 52)

enum { RELAY_COUNT = 8 };

typedef void signal_handler(int signal, siginfo_t *info, void *context);

static struct lock crash_lock; /* guards `used`. Only ever tried, so that a handler may take it */
static size_t used;
static struct sigaction actions[RELAY_COUNT]; /* each is constant once its relay is installed */
static _Atomic(crash_watcher *) the_watcher;
static _Atomic bool is_dying;

/* ---- The processor ---- */

static void read_registers(const ucontext_t *context, struct crash *crash)
{
#if defined(__x86_64__)
    enum { GENERAL_COUNT = 15, WRITE_BIT = 2 };
    const greg_t *registers = context->uc_mcontext.gregs;
    memcpy(crash->registers, registers, GENERAL_COUNT * sizeof *registers);
    crash->instruction = (uintptr_t)registers[REG_RIP];
    crash->stack_pointer = (uintptr_t)registers[REG_RSP];
    crash->frame_pointer = (uintptr_t)registers[REG_RBP];
    crash->access = registers[REG_ERR] & WRITE_BIT ? "write" : "read";
#elif defined(__aarch64__)
    memcpy(crash->registers, context->uc_mcontext.regs, sizeof crash->registers);
    crash->instruction = context->uc_mcontext.pc;
    crash->stack_pointer = context->uc_mcontext.sp;
    crash->frame_pointer = context->uc_mcontext.regs[29];
#else
    (void)context;
    (void)crash;
#endif
}

#if defined(__x86_64__)
#define SWITCH_STACKS "push %rbp\n mov %rsp, %rbp\n mov %rdx, %rsp\n call *%rsi\n leave\n ret\n"
#elif defined(__aarch64__)
#define SWITCH_STACKS                                                 \
    "stp x29, x30, [sp, #-16]!\n mov x29, sp\n mov sp, x2\n blr x1\n" \
    "mov sp, x29\n ldp x29, x30, [sp], #16\n ret\n"
#endif

#ifdef SWITCH_STACKS
HIDDEN void crash_call_on_stack(void *context, void (*function)(void *context), char *top);
__asm__(".pushsection .text\n .balign 16\n .globl crash_call_on_stack\n"
        ".hidden crash_call_on_stack\n .type crash_call_on_stack, %function\n"
        "crash_call_on_stack:\n" SWITCH_STACKS ".popsection");
#else
#define crash_call_on_stack(context, function, top) function(context)
#endif

/* Another signal would start at the top of the signal stack again, over the frames left there. */
void crash_call_with_room(void (*function)(void *context), void *context)
{
    uint64_t all = UINT64_MAX;
    uint64_t before = 0;
    KERNEL(SYS_rt_sigprocmask, SIG_SETMASK, (long)&all, (long)&before, sizeof all);
    long stack = KERNEL(SYS_mmap, 0, SPARE_STACK_SIZE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (stack < 0) {
        function(context);
    } else {
        crash_call_on_stack(context, function, (char *)stack + SPARE_STACK_SIZE);
        KERNEL(SYS_munmap, stack, SPARE_STACK_SIZE);
    }
    KERNEL(SYS_rt_sigprocmask, SIG_SETMASK, (long)&before, 0, sizeof all);
}

/* ---- Relaying ---- */

/* A program that knows only signal() may call a relay, or restore it, without the arguments. */
static bool is_fault(int signal, const siginfo_t *info, const void *context)
{
    return info && context && maps_is_readable((uintptr_t)info) && info->si_signo == signal &&
           info->si_code > 0 && maps_is_readable((uintptr_t)context);
}

static NOINLINE void show_watcher(const siginfo_t *info, const ucontext_t *context)
{
    struct crash crash = {.address = info->si_addr, .access = "access"};
    crash.is_wild = info->si_code == SI_KERNEL || ((uintptr_t)crash.address & WILD_BITS);
    read_registers(context, &crash);
    PEEK(the_watcher)(&crash);
}

/* Returning repeats the fault, and SA_RESETHAND has brought the default action back. The JVM
 * honours that flag too when it has called us, and goes on to write its own report. For callers
 * that do not, the second fault ends it. */
static void take_default_action(int signal, bool will_repeat)
{
    if (!atomic_exchange(&is_dying, true) && will_repeat)
        return;
    sigaction(signal, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
    if (!will_repeat)
        (void)raise(signal);
}

static void relay(const struct sigaction *action, int signal, siginfo_t *info, void *context)
{
    bool will_repeat = is_fault(signal, info, context);
    if (will_repeat)
        show_watcher(info, context);
    if (action->sa_handler == SIG_DFL)
        take_default_action(signal, will_repeat);
    else if (action->sa_flags & SA_SIGINFO)
        action->sa_sigaction(signal, info, context);
    else
        action->sa_handler(signal);
}

#define DEFINE_RELAY(index)                                               \
    static void relay_##index(int signal, siginfo_t *info, void *context) \
    {                                                                     \
        relay(&actions[index], signal, info, context);                    \
    }
DEFINE_RELAY(0)
DEFINE_RELAY(1)
DEFINE_RELAY(2)
DEFINE_RELAY(3)
DEFINE_RELAY(4)
DEFINE_RELAY(5)
DEFINE_RELAY(6)
DEFINE_RELAY(7)

static signal_handler *const relays[RELAY_COUNT] = {relay_0, relay_1, relay_2, relay_3,
                                                    relay_4, relay_5, relay_6, relay_7};

/* ---- Getting in front ---- */

/* RELAY_COUNT if the handler is the program's. */
static size_t relay_in(const struct sigaction *action)
{
    size_t index = 0;
    while (index < RELAY_COUNT && action->sa_sigaction != relays[index])
        index++;
    return index;
}

/* RELAY_COUNT if all are taken. */
static size_t relay_for(const struct sigaction *action)
{
    size_t index = 0;
    while (index < used && (actions[index].sa_handler != action->sa_handler ||
                            ((actions[index].sa_flags ^ action->sa_flags) & SA_SIGINFO)))
        index++;
    if (index == used && used < RELAY_COUNT)
        actions[used++] = *action;
    return index;
}

/* The relay runs on the stack, and with the mask, that the program asked for. */
static void get_in_front(int signal, const struct sigaction *current)
{
    size_t index = relay_in(current);
    if (index == RELAY_COUNT && (index = relay_for(current)) == RELAY_COUNT)
        return;
    struct sigaction ours = *current;
    ours.sa_sigaction = relays[index];
    ours.sa_flags |= SA_SIGINFO;
    if (actions[index].sa_handler == SIG_DFL)
        ours.sa_flags = (int)(SA_SIGINFO | SA_ONSTACK | SA_RESETHAND);
    signals_replace_action(sigaction, signal, current->sa_handler, &ours);
}

void crash_watch(int signal, crash_watcher *watcher)
{
    struct sigaction current;
    if (PEEK(is_dying) || sigaction(signal, NULL, &current) != 0 || current.sa_handler == SIG_IGN)
        return;
    if ((relay_in(&current) < RELAY_COUNT && (current.sa_flags & SA_SIGINFO)) ||
        !lock_try(&crash_lock))
        return;
    POKE(the_watcher, watcher);
    get_in_front(signal, &current);
    lock_release(&crash_lock);
}

void crash_stop_watching(void)
{
    static const int signals[] = {SIGSEGV, SIGBUS};
    for (size_t i = 0; PEEK(the_watcher) && i < COUNT(signals); i++) {
        struct sigaction current;
        if (sigaction(signals[i], NULL, &current) != 0 || relay_in(&current) == RELAY_COUNT)
            continue;
        const struct sigaction *programs = &actions[relay_in(&current)];
        struct sigaction restored = current;
        restored.sa_sigaction = programs->sa_sigaction;
        /* Both signals may share a relay, so the other flags are those that this one has now. */
        restored.sa_flags = (current.sa_flags & ~SA_SIGINFO) | (programs->sa_flags & SA_SIGINFO);
        if (programs->sa_handler == SIG_DFL)
            restored.sa_flags = 0;
        signals_replace_action(sigaction, signals[i], current.sa_handler, &restored);
    }
}

void crash_restart_after_fork(void)
{
    crash_lock = (struct lock){0};
    POKE(is_dying, false);
}
