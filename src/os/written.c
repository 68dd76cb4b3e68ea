#include "os/written.h"

#include "os/kernel.h"
#include "os/memory.h"
#include "os/presence.h"

#include <string.h>
#include <sys/uio.h>

/* The start of each page is read first, all in one call, and usually settles it. */
enum { GLIMPSE_WORDS = 16, BUFFER_WORDS = WRITTEN_SAMPLES * GLIMPSE_WORDS };

/* What cannot be read comes out as zeros. */
static void read_own_memory(long process, uint64_t *buffer, const struct iovec *parts, size_t count)
{
    struct iovec whole = {memset(buffer, 0, BUFFER_WORDS * sizeof *buffer),
                          BUFFER_WORDS * sizeof *buffer};
    KERNEL(SYS_process_vm_readv, process, (long)&whole, 1, (long)parts, (long)count);
}

static bool is_blank(long process, uint64_t *buffer, char *page)
{
    size_t step = BUFFER_WORDS * sizeof *buffer;
    for (size_t done = 0; done < SMALLEST_PAGE_SIZE; done += step) {
        read_own_memory(process, buffer, &(struct iovec){page + done, step}, 1);
        if (!words_are_zero(buffer, BUFFER_WORDS))
            return false;
    }
    return true;
}

/* On some kernels even a read would make an absent page resident. Returns how many are left. */
static size_t drop_absent(struct iovec *pages, void *buffer)
{
    unsigned char *is_present = buffer;
    size_t most = BUFFER_WORDS * sizeof(uint64_t);
    char *end = (char *)pages[WRITTEN_SAMPLES - 1].iov_base + 1;
    char *known_start = NULL;
    size_t known = 0;
    size_t count = 0;
    for (size_t i = 0; i < WRITTEN_SAMPLES; i++) {
        char *page = align_down(pages[i].iov_base, os_page_size());
        if ((size_t)(page - known_start) / os_page_size() >= known) {
            known_start = page;
            known = (size_t)(end - page - 1) / os_page_size() + 1;
            known = known <= most ? known : 1;
            if (!presence_find(page, known, is_present))
                memset(is_present, 1, known);
        }
        if (is_present[(size_t)(page - known_start) / os_page_size()] & 1)
            pages[count++] = pages[i];
    }
    return count;
}

size_t written_count_blanks(uintptr_t start, size_t size, uint64_t seed)
{
    uint64_t buffer[BUFFER_WORDS];
    struct iovec pages[WRITTEN_SAMPLES];
    size_t part = size / WRITTEN_SAMPLES;
    for (size_t i = 0; i < WRITTEN_SAMPLES; i++) {
        seed = (seed ^ seed >> 32) * 0x9e3779b97f4a7c15U; /* 2^64 over the golden ratio */
        uintptr_t page = round_down(start + i * part + (seed >> 16) % part, SMALLEST_PAGE_SIZE);
        pages[i] = (struct iovec){(void *)page, GLIMPSE_WORDS * sizeof *buffer};
    }
    size_t count = drop_absent(pages, buffer);
    size_t blanks = WRITTEN_SAMPLES - count;
    if (count) {
        long process = KERNEL(SYS_getpid, 0);
        read_own_memory(process, buffer, pages, count);
        uint64_t doubtful = 0;
        for (size_t i = 0; i < count; i++)
            doubtful |= (uint64_t)words_are_zero(buffer + i * GLIMPSE_WORDS, GLIMPSE_WORDS) << i;
        for (; doubtful; doubtful &= doubtful - 1)
            blanks += is_blank(process, buffer, pages[lowest_bit(doubtful)].iov_base);
    }
    /* Left on the stack, the program's pointers and ours could hide its leaks. */
    explicit_bzero(buffer, sizeof buffer);
    explicit_bzero(pages, sizeof pages);
    return blanks;
}
