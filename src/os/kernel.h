/* The one door to the kernel. It passes by libc's wrappers, which another preloaded library may
 * have replaced with code that allocates. Tests wrap it to inject faults and to play other
 * machines. */
#ifndef OS_KERNEL_H
#define OS_KERNEL_H

#include "base/base.h"

#include <sys/syscall.h>

/* Returns the call's result, or minus the error number. Leaves errno alone, and is no
 * cancellation point. */
long kernel_call(long number, const long arguments[6]);

/* KERNEL(SYS_munmap, (long)start, (long)size); arguments that are left out are zero. */
#define KERNEL(number, ...) kernel_call(number, (const long[6]){__VA_ARGS__})

size_t kernel_page_size(void);

#endif
