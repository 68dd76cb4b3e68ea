#include "os/clock.h"

#include "os/elf.h"
#include "os/kernel.h"

#include <errno.h>
#include <sys/auxv.h>
#include <time.h>

#ifdef __aarch64__
#define VDSO_CLOCK_NAME "__kernel_clock_gettime"
#else
#define VDSO_CLOCK_NAME "__vdso_clock_gettime"
#endif

typedef int clock_reader(clockid_t clock, struct timespec *now);

static int read_by_system_call(clockid_t clock, struct timespec *now)
{
    return (int)KERNEL(SYS_clock_gettime, clock, (long)now);
}

static COLD clock_reader *choose_reader(void)
{
    int callers_errno = errno;
    const Elf64_Ehdr *image = (const Elf64_Ehdr *)getauxval(AT_SYSINFO_EHDR);
    errno = callers_errno;
    void *address = image ? elf_find(elf_image_at(image), VDSO_CLOCK_NAME) : NULL;
    return address ? (clock_reader *)address : read_by_system_call;
}

static inline uint64_t read_clock_ms(clockid_t clock)
{
    static _Atomic(clock_reader *) reader;
    if (UNLIKELY(!PEEK(reader)))
        POKE(reader, choose_reader());
    struct timespec now = {0};
    PEEK(reader)(clock, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint64_t os_now_ms(void)
{
    return read_clock_ms(CLOCK_MONOTONIC_COARSE);
}

uint64_t os_date_ms(void)
{
    return read_clock_ms(CLOCK_REALTIME);
}
