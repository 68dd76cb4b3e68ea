#include "support/memory.h"

#include "os/memory.h"
#include "support/require.h"

#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static size_t next_offset(size_t offset, size_t size)
{
    size_t next = offset + (offset < 24 ? 1 : offset < 2 * KIB ? 29 : offset / 8);
    return next < size || offset == size - 1 ? next : size - 1;
}

/* Never 0, which is what a purge leaves. */
static unsigned char pattern_at(size_t offset, uint64_t key)
{
    return (unsigned char)((key + offset) * 0x9e3779b97f4a7c15U >> 56) | 1;
}

void pattern_write(void *block, size_t size, uint64_t key)
{
    for (size_t at = 0; at < size; at = next_offset(at, size))
        ((unsigned char *)block)[at] = pattern_at(at, key);
}

bool pattern_holds(const void *block, size_t size, size_t written_size, uint64_t key)
{
    for (size_t at = 0; at < min_size(size, written_size); at = next_offset(at, written_size))
        if (((const unsigned char *)block)[at] != pattern_at(at, key))
            return false;
    return true;
}

bool memory_is_all(const void *block, size_t size, unsigned char value)
{
    const unsigned char *bytes = block;
    return !size || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

size_t memory_resident_in(const void *start, size_t size)
{
    size_t page = (size_t)getpagesize();
    char *end = align_up((char *)start + size, page);
    size_t resident = 0;
    unsigned char pages[4096];
    for (char *at = align_down((char *)start, page); at < end; at += sizeof pages * page) {
        size_t step = min_size((size_t)(end - at), sizeof pages * page);
        if (mincore(at, step, pages) != 0)
            continue; /* not mapped */
        for (size_t i = 0; i < step / page; i++)
            resident += (pages[i] & 1) * page;
    }
    return resident;
}

static size_t read_field(const char *path, const char *name)
{
    char text[8 * KIB] = "";
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    require(fd >= 0 && read(fd, text, sizeof text - 1) > 0);
    close(fd);
    const char *field = strstr(text, name);
    require(field);
    return strtoull(field + strlen(name) + 1, NULL, 10);
}

size_t process_status(const char *name)
{
    return read_field("/proc/self/status", name);
}

size_t process_resident_bytes(void)
{
    return read_field("/proc/self/smaps_rollup", "Anonymous") * KIB;
}

bool memory_has_huge_pages(void)
{
    char *start =
        mmap(NULL, 2 * HUGE_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char *huge_page = align_up(start, HUGE_PAGE_SIZE);
    madvise(huge_page, HUGE_PAGE_SIZE, MADV_HUGEPAGE);
    *huge_page = 1;
    bool is_huge = memory_resident_in(huge_page, HUGE_PAGE_SIZE) == HUGE_PAGE_SIZE;
    munmap(start, 2 * HUGE_PAGE_SIZE);
    return is_huge;
}
