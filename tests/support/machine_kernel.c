#include "support/machine.h"

#include "support/require.h"
#include "support/test.h"

#include <errno.h>
#include <linux/membarrier.h>
#include <sys/mman.h>

enum { CALL_NUMBER_LIMIT = 1024 };

static _Atomic(machine_kernel *) played_kernel;
static _Atomic int errors[CALL_NUMBER_LIMIT] = {[SYS_execve] = ENOENT};
static _Atomic size_t counts[CALL_NUMBER_LIMIT];

long __real_kernel_call(long number, const long arguments[6]);

/* Only through libc does a sanitizer learn that an address has begun a new life. */
static long map_or_unmap_in_sight(long number, const long arguments[6])
{
    int callers_errno = errno;
    void *start = (void *)arguments[0];
    size_t size = (size_t)arguments[1];
    long result = number == SYS_munmap ? munmap(start, size)
                                       : (long)mmap(start, size, (int)arguments[2],
                                                    (int)arguments[3], (int)arguments[4], 0);
    result = result == -1 ? -errno : result;
    errno = callers_errno;
    return result;
}

long machine_call(long number, const long arguments[6])
{
    if (IS_SANITIZED && (number == SYS_mmap || number == SYS_munmap))
        return map_or_unmap_in_sight(number, arguments);
    return __real_kernel_call(number, arguments);
}

long __wrap_kernel_call(long number, const long arguments[6])
{
    require(number >= 0 && number < CALL_NUMBER_LIMIT);
    /* Relaxed, lest it order the allocator's threads and so hide a race. */
    bool is_registration =
        number == SYS_membarrier && arguments[0] == MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED;
    atomic_fetch_add_explicit(&counts[number], !is_registration, memory_order_relaxed);
    int error = PEEK(errors[number]);
    machine_kernel *kernel = PEEK(played_kernel);
    return error ? -error : (kernel ? kernel : machine_call)(number, arguments);
}

void machine_set_kernel(machine_kernel *kernel)
{
    played_kernel = kernel;
}

void machine_refuse(long number, int error)
{
    errors[number] = error;
}

size_t machine_call_count(long number)
{
    return counts[number];
}
