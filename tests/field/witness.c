/*
 * Preloaded in front of the allocator, in both halves of a field run. Each process appends a line
 * to the file that FIELD_WITNESS names: the library whose malloc comes first, a space, and the
 * program. The loader only warns about a preload that it cannot use, and a report at exit would
 * miss the programs that leave through _exit.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void append_line(const char *path)
{
    char program[PATH_MAX] = "";
    Dl_info library;
    if (readlink("/proc/self/exe", program, sizeof program - 1) < 0 ||
        !dladdr(dlsym(RTLD_NEXT, "malloc"), &library))
        return;

    /* Not through stdio, which would make the process's first allocation for it. */
    char line[2 * (NAME_MAX + 1) + 1];
    int length =
        snprintf(line, sizeof line, "%s %s\n", basename(library.dli_fname), basename(program));
    int file = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
    if (file < 0)
        return;
    if (write(file, line, (size_t)length) != length)
        perror(path);
    close(file);
}

__attribute__((constructor)) static void testify(void)
{
    int saved = errno;
    const char *path = getenv("FIELD_WITNESS");
    if (path)
        append_line(path);
    errno = saved;
}
