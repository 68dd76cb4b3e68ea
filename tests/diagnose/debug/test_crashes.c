/* Crashes get reports, and the program's own handlers go on working. */
#include "diagnose/debug/poison.h"
#include "support/machine.h"
#include "support/old_glibc.h"
#include "support/reading.h"
#include "support/threads.h"

#include <setjmp.h>

#define BOTH_MODES(sentence) TEST_UNDER(sentence, OPTIONS("guard=1"), OPTIONS("debug"))

struct node {
    struct node *next;
    int (*method)(void);
    int value;
};

CALL_SITE int follow(const struct node *node)
{
    return node->next->value + node->value;
}

CALL_SITE int call_method(const struct node *node)
{
    return node->method() + 1;
}

static char *closed_page(void)
{
    return mmap(NULL, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

static void touch(char *byte)
{
    *(volatile char *)byte = 1;
}

/* Drops the handlers of the test framework, and starts again as a new process would. */
static void start_afresh(void)
{
    test_skip_if_sanitized();
    signal(SIGSEGV, SIG_DFL);
    signal(SIGBUS, SIG_DFL);
    assert_int_equal(slab_option_set("stats", "off"), 0);
    slab_free(slab_malloc(1));
}

TEST_UNDER(a_pointer_read_from_freed_memory_gets_a_report, OPTIONS("debug"))
{
    start_afresh();
    struct node *node = slab_calloc(1, sizeof *node);
    slab_free(node);
    struct child child;
    if (child_start(&child))
        _exit(follow(node));
    child_expect(&child, SIGSEGV, "read from freed memory", __FILE__, __LINE__);
    after(after(after(child.output, "probably the 24-byte block"), "#0 follow ("), "freed by:");
    assert_in_child(SIGSEGV, "read from freed memory", call_method(node));
}

TEST_UNDER(so_does_one_that_was_never_set, OPTIONS("debug"))
{
    start_afresh();
    assert_in_child(SIGSEGV, "from uninitialised memory",
                    _exit(follow(slab_malloc(sizeof(struct node)))));
}

BOTH_MODES(any_other_crash_is_as_it_would_be_without_us)
{
    start_afresh();
    struct child child;
    for (int way = 0; way < 3; way++) {
        if (child_start(&child)) {
            if (way == 0)
                raise(SIGSEGV);
            else
                touch(way == 1 ? closed_page() : (char *)0x1234567812345678);
            _exit(0);
        }
        child_expect(&child, SIGSEGV, "", __FILE__, __LINE__);
        assert_string_equal(child.output, "");
    }
}

static volatile sig_atomic_t faults;

static void open_the_page(int number, siginfo_t *info, void *context)
{
    (void)number, (void)context;
    sigset_t mask;
    stack_t stack;
    sigprocmask(SIG_BLOCK, NULL, &mask);
    sigaltstack(NULL, &stack);
    faults += sigismember(&mask, SIGUSR1) && (stack.ss_flags & SS_ONSTACK);
    mprotect(align_down(info->si_addr, (size_t)getpagesize()), 1, PROT_READ | PROT_WRITE);
}

TEST_UNDER(a_later_handler_keeps_its_faults_its_stack_and_its_mask, OPTIONS("guard=1"))
{
    start_afresh();
    /* Too small for a report, and a closed page lies below it. */
    size_t size = smallest_signal_stack() + 4 * KIB;
    char *stack = mmap(NULL, 128 * KIB + size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    assert_int_equal(mprotect(stack + 64 * KIB, size, PROT_READ | PROT_WRITE), 0);
    assert_int_equal(sigaltstack(&(stack_t){.ss_sp = stack + 64 * KIB, .ss_size = size}, NULL), 0);
    struct sigaction action = {.sa_sigaction = open_the_page, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigaddset(&action.sa_mask, SIGUSR1);
    sigaction(SIGSEGV, &action, NULL);

    size_t page = (size_t)getpagesize();
    char *block = slab_aligned_alloc(page, page);
    mprotect(block, page, PROT_NONE);
    touch(block);
    touch(closed_page());
    assert_int_equal(faults, 2);
    assert_aborts("allocated by:", touch(block + page));
}

static struct sigaction replaced;

/* As the JVM does. */
static void chain_or_report(int number, siginfo_t *info, void *context)
{
    struct sigaction chained = replaced;
    if (chained.sa_handler == SIG_DFL) {
        fputs("the runtime's own report\n", stderr);
        abort();
    }
    if ((unsigned)chained.sa_flags & SA_RESETHAND)
        replaced.sa_handler = SIG_DFL;
    chained.sa_sigaction(number, info, context);
}

static void always_chain(int number, siginfo_t *info, void *context)
{
    replaced.sa_sigaction(number, info, context);
}

BOTH_MODES(a_handler_that_calls_the_one_it_replaced_does_not_loop)
{
    start_afresh();
    struct sigaction action = {.sa_sigaction = chain_or_report, .sa_flags = SA_SIGINFO};
    assert_aborts("the runtime's own report", sigaction(SIGSEGV, &action, &replaced);
                  slab_malloc(1); touch(closed_page()));
    action.sa_sigaction = always_chain;
    assert_in_child(SIGSEGV, "", sigaction(SIGSEGV, &action, &replaced); slab_malloc(1);
                    touch(closed_page()));
}

static sigjmp_buf recovery;

static void recover(int number)
{
    siglongjmp(recovery, number);
}

TEST_UNDER(handlers_may_come_and_go_by_signal, OPTIONS("guard=1"))
{
    start_afresh();
    for (volatile int round = 0; round < 50; round++) {
        void (*before)(int) = signal(SIGSEGV, recover);
        slab_free(slab_malloc(1));
        if (!sigsetjmp(recovery, 1)) {
            touch(closed_page());
            fail();
        }
        signal(SIGSEGV, before);
    }
    assert_aborts("past the end", touch((char *)slab_malloc(16) + 16));
}

TEST_UNDER(the_programs_handler_is_put_back_for_an_unload, OPTIONS("guard=1"))
{
    start_afresh();
    signal(SIGSEGV, recover);
    slab_free(slab_malloc(1));
    crash_handler_remove();
    assert_true(signal(SIGSEGV, SIG_DFL) == recover);
}

static void overflow(void *unused)
{
    (void)unused;
    touch((char *)slab_malloc(16) + 16);
}

static sem_t is_reporting;

static long stall_in_write(long number, const long arguments[6])
{
    if (number != SYS_write)
        return machine_call(number, arguments);
    machine_set_kernel(NULL);
    for (sem_post(&is_reporting);;)
        pause();
}

static void fork_during_a_report(void)
{
    struct worker worker;
    sem_init(&is_reporting, 0, 0);
    worker_start(&worker);
    machine_set_kernel(stall_in_write);
    worker_begin(&worker, overflow, NULL);
    sem_wait(&is_reporting);
    assert_aborts("past the end", overflow(NULL));
}

TEST_UNDER(a_child_that_is_forked_during_a_report_writes_its_own, OPTIONS("guard=1"))
{
    start_afresh();
    assert_survives(fork_during_a_report());
}

static void chain_and_recover(int number, siginfo_t *info, void *context)
{
    always_chain(number, info, context);
    recover(number);
}

TEST_UNDER(a_child_is_watched_though_its_parent_has_crashed, OPTIONS("guard=1"))
{
    start_afresh();
    struct sigaction action = {.sa_sigaction = chain_and_recover, .sa_flags = SA_SIGINFO};
    sigaction(SIGSEGV, &action, &replaced);
    if (!sigsetjmp(recovery, 1))
        touch(closed_page());
    assert_aborts("past the end", signal(SIGSEGV, SIG_DFL); overflow(NULL));
}

TEST_UNDER(a_pattern_is_reported_in_a_child_as_well_as_in_its_parent, OPTIONS("debug"))
{
    start_afresh();
    signal(SIGSEGV, recover);
    poison_watch_crashes();
    struct node *node = slab_malloc(sizeof *node);
    if (!sigsetjmp(recovery, 1))
        _exit(follow(node));
    assert_in_child(SIGSEGV, "from uninitialised memory", signal(SIGSEGV, SIG_DFL);
                    poison_watch_crashes(); _exit(follow(node)));
}

TEST_UNDER(an_unload_gives_each_signal_its_own_flags_back, OPTIONS("debug"))
{
    start_afresh();
    sigaction(SIGSEGV, &(struct sigaction){.sa_handler = recover, .sa_flags = SA_ONSTACK}, NULL);
    sigaction(SIGBUS, &(struct sigaction){.sa_handler = recover, .sa_flags = SA_NODEFER}, NULL);
    poison_watch_crashes();
    crash_handler_remove();
    struct sigaction action;
    sigaction(SIGBUS, NULL, &action);
    assert_true(action.sa_handler == recover);
    assert_int_equal(action.sa_flags & (SA_ONSTACK | SA_NODEFER | SA_SIGINFO), SA_NODEFER);
}
