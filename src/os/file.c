#include "os/file.h"

#include "os/kernel.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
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

long file_read_at(int fd, void *bytes, size_t size, uint64_t offset)
{
    return KERNEL(SYS_pread64, fd, (long)bytes, (long)size, (long)offset);
}

bool file_holds_other_than(const char *path, const char *signature)
{
    struct stat status = {0};
    KERNEL(SYS_newfstatat, AT_FDCWD, (long)path, (long)&status);
    if (!S_ISREG(status.st_mode) || !status.st_size)
        return false;
    char start[128] = "";
    int fd = file_open(path, O_RDONLY);
    if (fd >= 0) {
        file_read(fd, start, sizeof start - 1);
        file_close(fd);
    }
    return strncmp(start, signature, strlen(signature)) != 0;
}

bool file_try_lock(int fd)
{
    /* A file system without locks is no reason to give way. */
    return KERNEL(SYS_flock, fd, LOCK_EX | LOCK_NB) != -EWOULDBLOCK;
}

struct file_view file_map(const char *path)
{
    int fd = file_open(path, O_RDONLY);
    if (fd < 0)
        return (struct file_view){0};
    struct stat status = {0};
    KERNEL(SYS_fstat, fd, (long)&status);
    long start = KERNEL(SYS_mmap, 0, status.st_size, PROT_READ, MAP_PRIVATE, fd);
    file_close(fd);
    return start < 0 ? (struct file_view){0}
                     : (struct file_view){(const char *)start, (size_t)status.st_size};
}

void file_unmap(struct file_view view)
{
    if (view.bytes)
        KERNEL(SYS_munmap, (long)view.bytes, (long)view.size);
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

static bool read_link(const char *link, char *path, size_t size)
{
    long length = KERNEL(SYS_readlinkat, AT_FDCWD, (long)link, (long)path, (long)size - 1);
    path[length > 0 ? length : 0] = '\0';
    return length > 0;
}

void file_program_path(char *path, size_t size)
{
    /* Emulators know only the first, which is gone once the main thread has exited. */
    if (!read_link("/proc/self/exe", path, size))
        read_link("/proc/thread-self/exe", path, size);
}
