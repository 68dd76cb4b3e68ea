/* What the tests use and older releases of glibc do not declare. */
#ifndef SUPPORT_OLD_GLIBC_H
#define SUPPORT_OLD_GLIBC_H

#include <malloc.h>
#include <signal.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <unistd.h>

#if !__GLIBC_PREREQ(2, 33)
struct mallinfo2 {
    size_t arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost;
};
struct mallinfo2 mallinfo2(void);
#endif

#if !__GLIBC_PREREQ(2, 34)
#define _Fork() ((pid_t)syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0))
#endif

static inline size_t smallest_signal_stack(void)
{
#ifdef _SC_MINSIGSTKSZ
    return (size_t)sysconf(_SC_MINSIGSTKSZ);
#else
    size_t size = getauxval(AT_MINSIGSTKSZ);
    return size ? size : MINSIGSTKSZ;
#endif
}

#endif
