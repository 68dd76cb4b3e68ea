#include "os/clock.h"

#include "os/kernel.h"

#include <elf.h>
#include <errno.h>
#include <string.h>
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

/* The address of a function in the library that the kernel maps into every process, or 0. */
static uintptr_t find_in_vdso(const Elf64_Ehdr *image, const char *name)
{
    const Elf64_Phdr *parts = (const Elf64_Phdr *)((const char *)image + image->e_phoff);
    const Elf64_Dyn *entry = NULL;
    uintptr_t bias = 0;
    for (size_t i = 0; i < image->e_phnum; i++) {
        if (parts[i].p_type == PT_LOAD)
            bias = (uintptr_t)image + parts[i].p_offset - parts[i].p_vaddr;
        if (parts[i].p_type == PT_DYNAMIC)
            entry = (const Elf64_Dyn *)((const char *)image + parts[i].p_offset);
    }
    uintptr_t tables[DT_SYMTAB + 1] = {0};
    for (; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag > 0 && entry->d_tag <= DT_SYMTAB)
            tables[entry->d_tag] = bias + entry->d_un.d_ptr;
    if (!tables[DT_HASH] || !tables[DT_SYMTAB] || !tables[DT_STRTAB])
        return 0;

    const Elf64_Sym *symbols = (const Elf64_Sym *)tables[DT_SYMTAB];
    size_t count = ((const Elf64_Word *)tables[DT_HASH])[1];
    for (size_t i = 0; i < count; i++)
        if (strcmp((const char *)tables[DT_STRTAB] + symbols[i].st_name, name) == 0)
            return bias + symbols[i].st_value;
    return 0;
}

static COLD clock_reader *choose_reader(void)
{
    int callers_errno = errno;
    const Elf64_Ehdr *image = (const Elf64_Ehdr *)getauxval(AT_SYSINFO_EHDR);
    errno = callers_errno;
    uintptr_t address = image ? find_in_vdso(image, VDSO_CLOCK_NAME) : 0;
    return address ? (clock_reader *)address : read_by_system_call;
}

uint64_t os_now_ms(void)
{
    static _Atomic(clock_reader *) reader;
    if (UNLIKELY(!PEEK(reader)))
        POKE(reader, choose_reader());
    struct timespec now = {0};
    PEEK(reader)(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}
