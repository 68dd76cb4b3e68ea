/* mincore is the quick way. But the usual seccomp filter of a systemd service kills a process that
 * calls it, and a filter cannot be asked what it allows. So a process that starts under any filter
 * does without. */
#include "os/presence.h"

#include "os/file.h"
#include "os/kernel.h"
#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/prctl.h>

enum { ENTRIES_PER_READ = 128, PAGES_PER_HUGE_PAGE = HUGE_PAGE_SIZE / SMALLEST_PAGE_SIZE };

/* From the kernel's interface, whose headers musl's toolchain lacks. */
enum { FUTEX_COMPARE_IN_PROCESS = 132 };

/* "Present" and "swapped"; a page that the kernel is moving has only the second. */
#define HAS_CONTENTS ((uint64_t)3 << 62)

static bool may_call_mincore;

void presence_init(void)
{
    long mode = KERNEL(SYS_prctl, PR_GET_SECCOMP);
    may_call_mincore = mode == 0 || mode == -EINVAL; /* the second: a kernel without seccomp */
}

/* An emulator with larger pages than its host's answers for each of the host's. The buffer has room
 * for that, and such an answer is not used. */
bool presence_find(const void *start, size_t count, unsigned char *is_present)
{
    enum { UNWRITTEN = 0xff };
    unsigned char answers[PAGES_PER_HUGE_PAGE + 1];
    size_t page = os_page_size();
    for (size_t done = 0, step; (step = min_size(count - done, HUGE_PAGE_SIZE / page));
         done += step) {
        long at = (long)((const char *)start + done * page);
        memset(answers, UNWRITTEN, step + 1);
        if (!may_call_mincore || KERNEL(SYS_mincore, at, (long)(step * page), (long)answers) != 0 ||
            answers[step] != UNWRITTEN)
            return false;
        memcpy(is_present + done, answers, step);
    }
    return true;
}

/* The page is the program's, which may have made it unreadable. So the kernel does the reading: a
 * futex call that moves no waiters only compares a word with zero. We try one in each line. */
static bool holds_data(const char *page)
{
    for (const char *word = page; word < page + SMALLEST_PAGE_SIZE; word += CACHE_LINE) {
        long result = KERNEL(SYS_futex, (long)word, FUTEX_COMPARE_IN_PROCESS, 0, 0, (long)word);
        if (result != 0)
            return result == -EAGAIN;
    }
    return false;
}

/* One sample in each sixteenth of the huge page, each at a different offset in its part. So a
 * program that writes with a fixed stride cannot miss them all. */
static size_t sample_offset(size_t sample)
{
    enum { SPACING = PAGES_PER_HUGE_PAGE / PRESENCE_SAMPLES };
    return (sample * SPACING + sample * 13 % SPACING) * SMALLEST_PAGE_SIZE;
}

void presence_punch_samples(char *start)
{
    *(volatile char *)start = 0;
    os_forbid_huge_pages(start, HUGE_PAGE_SIZE); /* or khugepaged would fill the holes again */
    for (size_t sample = 0; sample < PRESENCE_SAMPLES; sample++)
        os_purge(start + sample_offset(sample), SMALLEST_PAGE_SIZE);
}

size_t presence_count_written(const char *start, bool may_be_read)
{
    unsigned char is_present[PAGES_PER_HUGE_PAGE];
    bool is_known = presence_find(start, HUGE_PAGE_SIZE / os_page_size(), is_present);
    size_t count = 0;
    for (size_t sample = 0; sample < PRESENCE_SAMPLES; sample++) {
        size_t offset = sample_offset(sample);
        if (!is_known || (is_present[offset / os_page_size()] & 1))
            count += (is_known && !may_be_read) || holds_data(start + offset);
    }
    return count;
}

/* ---- Counting ---- */

static size_t count_in_pagemap(int fd, const void *start, size_t count)
{
    uint64_t entries[ENTRIES_PER_READ];
    size_t size = count * sizeof *entries;
    size_t present = 0;
    if (file_read_at(fd, entries, size, (uintptr_t)start / os_page_size() * sizeof *entries) ==
        (long)size)
        for (size_t i = 0; i < count; i++)
            present += (entries[i] & HAS_CONTENTS) != 0;
    return present;
}

size_t presence_count(const void *start, size_t size)
{
    unsigned char is_present[ENTRIES_PER_READ] = {0};
    int fd = may_call_mincore ? -1 : file_open("/proc/self/pagemap", O_RDONLY);
    size_t page = os_page_size();
    size_t present = 0;
    for (size_t done = 0, count; (count = min_size((size - done) / page, sizeof is_present));
         done += count * page) {
        if (fd >= 0)
            present += count_in_pagemap(fd, (const char *)start + done, count);
        else if (presence_find((const char *)start + done, count, is_present))
            for (size_t i = 0; i < count; i++)
                present += is_present[i] & 1;
    }
    if (fd >= 0)
        file_close(fd);
    return present * page;
}
