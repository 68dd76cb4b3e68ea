/* The one door to the kernel. It never calls a function that another preloaded library may have
 * replaced with code that allocates. Tests wrap it to inject faults and to play other machines. */
#ifndef OS_KERNEL_H
#define OS_KERNEL_H

#include "base/base.h"

#include <sys/syscall.h>

/* Returns the call's result, or minus the error number. Leaves errno alone, and is no
 * cancellation point. */
long kernel_call(long number, const long arguments[6]);

/* KERNEL(SYS_munmap, (long)start, (long)size); arguments that are left out are zero. */
#define KERNEL(number, ...) kernel_call(number, (const long[6]){__VA_ARGS__})

/* UCX and Open MPI patch the code of these functions in glibc, to learn when memory that is
 * registered with a network card goes away. So kernel_call goes through glibc's own definitions, as
 * glibc's malloc does, once they are known. */
extern HIDDEN struct kernel_wrappers {
    int (*_Atomic munmap)(void *start, size_t size);
    int (*_Atomic madvise)(void *start, size_t size, int advice);
    void *(*_Atomic mremap)(void *start, size_t size, size_t new_size, int flags, ...);
} kernel_wrappers;

size_t kernel_page_size(void);

#endif
