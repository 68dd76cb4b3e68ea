/* vfork, _Fork and clone run no fork handlers. With glibc, the child of a program that has one
 * thread may allocate all the same, and shells do. */
#include "support/crowd.h"
#include "support/test.h"

#include <sched.h>
#include <signal.h>
#include <slabmalloc.h>
#include <sys/wait.h>
#include <unistd.h>

static int use_the_heap(void *unused)
{
    (void)unused;
    struct crowd small = crowd_make(100, MIB);
    struct crowd large = crowd_make(MIB, 8 * MIB);
    crowd_free(&small);
    crowd_free(&large);
    slab_trim();
    return 0;
}

static void assert_both_can_allocate(int flags)
{
    static _Alignas(16) char stack[256 * KIB];
    struct crowd parents = crowd_make(200, MIB);
    pid_t child = clone(use_the_heap, stack + sizeof stack, flags | SIGCHLD, NULL);
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    use_the_heap(NULL);
    crowd_free(&parents);
}

TEST(a_child_with_a_copy_of_the_heap_may_allocate)
{
    assert_both_can_allocate(0);
}

TEST(a_child_that_borrows_the_heap_as_after_vfork_may_allocate)
{
    assert_both_can_allocate(CLONE_VM | CLONE_VFORK);
}
