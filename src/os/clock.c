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

/* In a GNU hash table the last symbol ends the chain that starts last. */
static size_t count_by_gnu_hash(const Elf64_Word *table)
{
    size_t bucket_count = table[0];
    size_t first_hashed = table[1];
    const Elf64_Word *buckets = table + 4 + 2 * (size_t)table[2];
    size_t last = 0;
    for (size_t i = 0; i < bucket_count; i++)
        last = max_size(last, buckets[i]);
    if (last < first_hashed)
        return first_hashed;
    while (!(buckets[bucket_count + last - first_hashed] & 1))
        last++;
    return last + 1;
}

uintptr_t os_find_in_vdso(const void *vdso, const char *name)
{
    const Elf64_Ehdr *image = vdso;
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
    size_t count = 0;
    for (; entry && entry->d_tag != DT_NULL; entry++) {
        uintptr_t table = bias + entry->d_un.d_ptr;
        if (entry->d_tag == DT_GNU_HASH)
            count = count_by_gnu_hash((const Elf64_Word *)table);
        else if (entry->d_tag == DT_HASH)
            count = ((const Elf64_Word *)table)[1];
        else if (entry->d_tag > 0 && entry->d_tag <= DT_SYMTAB)
            tables[entry->d_tag] = table;
    }
    if (!tables[DT_SYMTAB] || !tables[DT_STRTAB])
        return 0;

    const Elf64_Sym *symbols = (const Elf64_Sym *)tables[DT_SYMTAB];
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
    uintptr_t address = image ? os_find_in_vdso(image, VDSO_CLOCK_NAME) : 0;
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
