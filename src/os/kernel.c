#include "os/kernel.h"

#include <errno.h>
#include <sys/auxv.h>
#include <unistd.h>

long kernel_call(long number, const long arguments[6])
{
    int callers_errno = errno;
    long result = syscall(number, arguments[0], arguments[1], arguments[2], arguments[3],
                          arguments[4], arguments[5]);
    if (result == -1)
        result = -errno;
    errno = callers_errno;
    return result;
}

size_t kernel_page_size(void)
{
    return getauxval(AT_PAGESZ);
}
