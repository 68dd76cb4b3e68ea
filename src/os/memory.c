#include "os/memory.h"

#include "os/kernel.h"
#include "os/process.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23 /* Linux 5.14; older kernels refuse it */
#endif
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1; likewise */
#endif

/* How many aligned addresses to propose when there is no room to map more and cut it down. */
enum { ALIGNED_HINT_TRIES = 16 };

static struct {
    _Atomic uint64_t calls, bytes;
} counts[OS_CALL_KINDS];
static _Atomic size_t mapped_bytes;
unsigned os_page_size_log2;

static void count_call(enum os_call kind, size_t bytes)
{
    counts[kind].calls++;
    counts[kind].bytes += bytes;
}

struct os_call_count os_call_count(enum os_call kind)
{
    return (struct os_call_count){counts[kind].calls, counts[kind].bytes};
}

size_t os_mapped_bytes(void)
{
    return mapped_bytes;
}

void os_memory_init(void)
{
    os_page_size_log2 = highest_bit(kernel_page_size());
}

static size_t resource_limit(int resource)
{
    uint64_t soft_and_hard[2] = {UINT64_MAX, UINT64_MAX};
    KERNEL(SYS_prlimit64, 0, resource, 0, (long)soft_and_hard);
    return soft_and_hard[0];
}

size_t os_address_limit(void)
{
    return min_size(resource_limit(RLIMIT_AS), resource_limit(RLIMIT_DATA));
}

static char *map_near(uintptr_t hint, size_t size)
{
    long result = KERNEL(SYS_mmap, (long)hint, (long)size, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1);
    if (result < 0)
        return NULL;
    count_call(OS_MMAP, size);
    mapped_bytes += size;
    return (char *)result;
}

bool os_unmap(void *start, size_t size)
{
    if (KERNEL(SYS_munmap, (long)start, (long)size) < 0)
        return false;
    count_call(OS_MUNMAP, size);
    mapped_bytes -= size;
    return true;
}

static char *map_more_and_cut(size_t size, size_t align)
{
    size_t padded = size + align - os_page_size();
    char *mapping = padded < size ? NULL : map_near(0, padded);
    if (!mapping)
        return NULL;
    char *start = align_up(mapping, align);
    size_t before = (size_t)(start - mapping);
    size_t after = padded - before - size;
    /* An end that will not go costs address space only: nothing ever touches it. */
    if (before)
        os_unmap(mapping, before);
    if (after)
        os_unmap(start + size, after);
    return start;
}

/* Needs no more address space than `size`. Mappings grow downwards, so the aligned addresses below
 * the kernel's own choice are likely to be free. */
static char *map_at_aligned_hint(size_t size, size_t align)
{
    uintptr_t hint = 0;
    for (int tries = 0; tries < ALIGNED_HINT_TRIES; tries++) {
        char *start = map_near(hint, size);
        if (!start || (uintptr_t)start % align == 0)
            return start;
        os_unmap(start, size);
        hint = hint ? hint - align : round_down((uintptr_t)start, align);
    }
    return NULL;
}

void *os_map(size_t size, size_t align)
{
    if (align <= os_page_size())
        return map_near(0, size);
    char *start = map_more_and_cut(size, align);
    return start ? start : map_at_aligned_hint(size, align);
}

void *os_remap(void *start, size_t size, size_t new_size)
{
    long result = KERNEL(SYS_mremap, (long)start, (long)size, (long)new_size, MREMAP_MAYMOVE);
    if (result < 0)
        return NULL;
    count_call(OS_MREMAP, new_size);
    mapped_bytes += new_size - size;
    return (void *)result;
}

static bool advise(void *start, size_t size, int advice)
{
    return KERNEL(SYS_madvise, (long)start, (long)size, advice) == 0;
}

bool os_purge(void *start, size_t size)
{
    if (!advise(start, size, MADV_DONTNEED))
        return false;
    count_call(OS_PURGE, size);
    return true;
}

static bool ask_kernel_for_huge_pages(void)
{
    if (os_page_size() != 4 * KIB || KERNEL(SYS_prctl, PR_GET_THP_DISABLE) == 1)
        return false;
    /* Without /sys, hope for the best: advice that is ignored does no harm. */
    char setting[64];
    os_read_file("/sys/kernel/mm/transparent_hugepage/enabled", setting, sizeof setting);
    return !strstr(setting, "[never]");
}

bool os_has_huge_pages(void)
{
    enum { UNKNOWN, NO, YES };
    static _Atomic int answer;
    if (PEEK(answer) == UNKNOWN)
        POKE(answer, ask_kernel_for_huge_pages() ? YES : NO);
    return PEEK(answer) == YES;
}

bool os_advise_huge(void *start, size_t size, bool huge)
{
    return advise(start, size, huge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
}

bool os_collapse(void *start, size_t size)
{
    return advise(start, size, MADV_COLLAPSE);
}

bool os_populate(void *start, size_t size)
{
    return advise(start, size, MADV_POPULATE_WRITE);
}

size_t os_resident_bytes(void *start, size_t size)
{
    size_t page = os_page_size();
    size_t resident = 0;
    unsigned char pages[512] = {0};
    for (size_t done = 0; done < size;) {
        size_t step = min_size(size - done, sizeof pages * SMALLEST_PAGE_SIZE);
        if (KERNEL(SYS_mincore, (long)((char *)start + done), (long)step, (long)pages) < 0)
            return 0;
        for (size_t i = 0; i < step / page; i++)
            resident += (pages[i] & 1) * page;
        done += step;
    }
    return resident;
}
