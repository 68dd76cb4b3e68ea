#include "os/process.h"

#include "base/text.h"
#include "os/file.h"
#include "os/kernel.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

/* From the kernel's interface, whose headers musl's toolchain lacks. */
enum { RANDOM_NONBLOCK = 1 };

/* Spreads each input bit over the whole word; the multiplier is 2^64 over the golden ratio. */
static uint64_t stir(uint64_t value)
{
    for (int round = 0; round < 3; round++)
        value = (value ^ (value >> 31)) * 0x9e3779b97f4a7c15U;
    return value;
}

static uint64_t draw_seed(void)
{
    uint64_t value = 0;
    if (KERNEL(SYS_getrandom, (long)&value, sizeof value, RANDOM_NONBLOCK) == sizeof value)
        return value;
    struct timespec now = {0};
    KERNEL(SYS_clock_gettime, CLOCK_MONOTONIC, (long)&now);
    return stir(stir((uintptr_t)&now) ^ (uintptr_t)draw_seed) ^ (uint64_t)now.tv_nsec;
}

uint64_t os_random(void)
{
    static _Atomic uint64_t seed, calls;
    if (!seed)
        seed = draw_seed();
    return stir(seed + calls++);
}

long os_read_lines(const char *path, char *line, size_t size, line_visitor *visit, void *context)
{
    int fd = file_open(path, O_RDONLY);
    if (fd < 0)
        return fd;
    char text[KIB];
    size_t length = 0;
    long lines = 0;
    long count;
    while ((count = file_read(fd, text, sizeof text)) > 0) {
        for (const char *at = text; at < text + count; at++) {
            if (*at == '\n') {
                line[length] = '\0';
                visit(line, context);
                length = 0;
                lines++;
            } else if (length < size - 1) {
                line[length++] = *at;
            }
        }
    }
    file_close(fd);
    return count < 0 ? count : lines;
}

struct labelled_number {
    const char *label;
    uint64_t value;
};

static void note_if_labelled(char *line, void *context)
{
    struct labelled_number *number = context;
    size_t length = strlen(number->label);
    if (!number->value && strncmp(line, number->label, length) == 0)
        text_number(line + length + strspn(line + length, " \t"), SIZE_MAX, 10, &number->value);
}

uint64_t os_read_number(const char *path, const char *label)
{
    char line[128];
    struct labelled_number number = {.label = label};
    os_read_lines(path, line, sizeof line, note_if_labelled, &number);
    return number.value;
}

const char *os_environment(const char *name)
{
    int callers_errno = errno;
    bool is_privileged = getauxval(AT_SECURE) != 0;
    errno = callers_errno;
    /* Not getenv: shells replace it with versions that allocate. */
    size_t length = strlen(name);
    for (char **entry = environ; !is_privileged && entry && *entry; entry++)
        if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
            return *entry + length + 1;
    return NULL;
}

#ifdef __GLIBC__

void os_adopt_environment(char **variables)
{
    if (!environ)
        environ = variables;
}

void stream_list_lock(void) __asm__("_IO_list_lock");
void stream_list_unlock(void) __asm__("_IO_list_unlock");
void stream_list_reset(void) __asm__("_IO_list_resetlock");

void os_lock_streams(void)
{
    stream_list_lock();
}

void os_unlock_streams(bool is_child)
{
    if (is_child)
        stream_list_reset();
    else
        stream_list_unlock();
}

#else /* musl passes constructors nothing, and does not show its lock. */

void os_adopt_environment(char **variables)
{
    (void)variables;
}

void os_lock_streams(void)
{
}

void os_unlock_streams(bool is_child)
{
    (void)is_child;
}

#endif

struct os_thread_id os_thread_self(void)
{
    return (struct os_thread_id){(int)KERNEL(SYS_getpid, 0), (int)KERNEL(SYS_gettid, 0)};
}

bool os_thread_is_last(void)
{
    /* A main thread that has called pthread_exit remains as a zombie, with no root directory. The
     * link count of `task` is 2 plus the number of threads, so 4 means just that zombie and us.
     * This opens no descriptor, which the program might close. */
    struct stat tasks;
    char root;
    return stat("/proc/self/task", &tasks) == 0 && tasks.st_nlink == 2 + 2 &&
           readlink("/proc/self/root", &root, 1) < 0 && errno == ENOENT;
}
