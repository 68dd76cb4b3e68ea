#include "os/sparse.h"

#include "os/memory.h"
#include "os/presence.h"

enum { PAGES_PER_STEP = 512 };

/* Fewer absent pages than this in a row are not worth a system call. */
enum { FEWEST_SPARED_PAGES = 4 };

/* An absent page may be in swap, so it takes a purge to be sure that it is zeros. */
static void clear_pages(char *start, size_t count)
{
    unsigned char is_present[PAGES_PER_STEP];
    size_t page = os_page_size();
    size_t done = 0;
    bool is_known = presence_find(start, count, is_present);
    for (size_t first = 0, end; is_known && first < count; first = end + 1) {
        for (end = first; end < count && !(is_present[end] & 1);)
            end++;
        if (end - first >= FEWEST_SPARED_PAGES &&
            os_purge(start + first * page, (end - first) * page)) {
            memset(start + done * page, 0, (first - done) * page);
            done = end;
        }
    }
    memset(start + done * page, 0, (count - done) * page);
}

void sparse_clear_long(char *start, size_t size)
{
    size_t page = os_page_size();
    char *at = align_up(start, page);
    char *end = align_down(start + size, page);
    memset(start, 0, (size_t)(at - start));
    for (size_t count; at < end; at += count * page)
        clear_pages(at, count = min_size((size_t)(end - at) / page, PAGES_PER_STEP));
    memset(end, 0, (size_t)(start + size - end));
}

static bool is_zeros(const char *start, size_t size)
{
    return start[0] == 0 && memcmp(start, start + 1, size - 1) == 0;
}

/* Where the zeros that start at `at` end. On some kernels a read would make an absent page
 * resident; but only without swap is such a page sure to be zeros. */
static const char *skip_zeros(const char *at, const char *end)
{
    unsigned char is_present[PAGES_PER_STEP];
    size_t page = os_page_size();
    if ((size_t)(end - at) < page || !is_zeros(at, page))
        return at;
    bool trusts_absence = !os_has_swap();
    for (size_t count; (count = min_size((size_t)(end - at) / page, PAGES_PER_STEP));) {
        bool is_known = trusts_absence && presence_find(at, count, is_present);
        for (size_t i = 0; i < count; i++, at += page)
            if ((!is_known || (is_present[i] & 1)) && !is_zeros(at, page))
                return at;
    }
    return at;
}

void sparse_copy_long(char *to, const char *from, size_t size)
{
    size_t step = max_size(SMALLEST_SPARSE_SIZE / 8, os_page_size());
    size_t done = 0;
    for (size_t first = -(uintptr_t)from % os_page_size(), end; first < size; first = end + step) {
        end = (size_t)(skip_zeros(from + first, from + size) - from);
        if (end - first >= max_size(SMALLEST_SPARSE_SIZE / 2, 2 * os_page_size())) {
            memcpy(to + done, from + done, first - done);
            sparse_clear_long(to + first, end - first);
            done = end;
        }
    }
    memcpy(to + done, from + done, size - done);
}
