#include "os/file.h"

#include "os/kernel.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>

/* Above the numbers that shells use, and below the usual limit of 1,024. */
enum { OUT_OF_THE_WAY = 900, ABOVE_STANDARD = 3 };

int file_open(const char *path, int flags)
{
    long fd;
    do
        fd = KERNEL(SYS_openat, AT_FDCWD, (long)path, flags | O_CLOEXEC | O_NOCTTY, 0666);
    while (fd == -EINTR);
    return (int)fd;
}

void file_close(int fd)
{
    KERNEL(SYS_close, fd);
}

long file_read(int fd, void *bytes, size_t size)
{
    long result;
    do
        result = KERNEL(SYS_read, fd, (long)bytes, (long)size);
    while (result == -EINTR);
    return result;
}

int file_set_aside(int fd)
{
    long copy = KERNEL(SYS_fcntl, fd, F_DUPFD_CLOEXEC, OUT_OF_THE_WAY);
    return (int)(copy >= 0 ? copy : KERNEL(SYS_fcntl, fd, F_DUPFD_CLOEXEC, ABOVE_STANDARD));
}

struct file_identity file_identify(int fd)
{
    struct stat status = {0};
    KERNEL(SYS_fstat, fd, (long)&status);
    return (struct file_identity){status.st_dev, status.st_ino};
}

void file_working_directory(char *path, size_t size)
{
    if (KERNEL(SYS_getcwd, (long)path, (long)size) <= 0 || path[0] != '/')
        path[0] = '\0';
}
