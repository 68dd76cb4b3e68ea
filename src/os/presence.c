/* mincore is the quick way. But the usual seccomp filter of a systemd service kills a process that
 * calls it, and a filter cannot be asked what it allows. So under any filter this reads pagemap. */
#include "os/presence.h"

#include "os/file.h"
#include "os/kernel.h"
#include "os/memory.h"

#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>

enum { ENTRIES_PER_READ = 128 };

/* "Present" and "swapped"; a page that the kernel is moving has only the second. */
#define HAS_CONTENTS ((uint64_t)3 << 62)

static bool read_pagemap(int fd, const void *start, size_t count, unsigned char *is_present)
{
    uint64_t entries[ENTRIES_PER_READ];
    size_t first = (uintptr_t)start / os_page_size();
    for (size_t done = 0; done < count;) {
        size_t step = min_size(count - done, ENTRIES_PER_READ);
        size_t size = step * sizeof *entries;
        if (file_read_at(fd, entries, size, (first + done) * sizeof *entries) != (long)size)
            return false;
        for (size_t i = 0; i < step; i++)
            is_present[done++] = (entries[i] & HAS_CONTENTS) != 0;
    }
    return true;
}

/* An emulator with larger pages than its host's answers for each of the host's. The buffer has room
 * for that, and such an answer is not used. */
static bool ask_mincore(const char *start, size_t count, unsigned char *is_present)
{
    enum { UNWRITTEN = 0xff };
    unsigned char answers[HUGE_PAGE_SIZE / SMALLEST_PAGE_SIZE + 1];
    size_t page = os_page_size();
    for (size_t done = 0, step; (step = min_size(count - done, HUGE_PAGE_SIZE / page));
         done += step) {
        memset(answers, UNWRITTEN, step + 1);
        if (KERNEL(SYS_mincore, (long)(start + done * page), (long)(step * page), (long)answers) !=
                0 ||
            answers[step] != UNWRITTEN)
            return false;
        memcpy(is_present + done, answers, step);
    }
    return true;
}

bool presence_find(const void *start, size_t count, unsigned char *is_present)
{
    /* Asked each time, because a program sets its filter when it likes. */
    if (KERNEL(SYS_prctl, PR_GET_SECCOMP) <= 0)
        return ask_mincore(start, count, is_present);
    int fd = file_open("/proc/self/pagemap", O_RDONLY);
    if (fd < 0)
        return false;
    /* Callers skip absent pages, so a sandbox's stand-in that shows none must not be believed. */
    unsigned char shows_stack = 0;
    bool is_known = read_pagemap(fd, &shows_stack, 1, &shows_stack) && shows_stack &&
                    read_pagemap(fd, start, count, is_present);
    file_close(fd);
    return is_known;
}

size_t presence_count(const void *start, size_t size)
{
    unsigned char is_present[512] = {0};
    size_t page = os_page_size();
    size_t bytes = 0;
    for (size_t done = 0, count; (count = min_size((size - done) / page, sizeof is_present));
         done += count * page) {
        if (!presence_find((const char *)start + done, count, is_present))
            return 0;
        for (size_t i = 0; i < count; i++)
            bytes += (is_present[i] & 1) * page;
    }
    return bytes;
}
