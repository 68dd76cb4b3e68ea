/* Virtual memory. Addresses and sizes are multiples of the page size. Any call may fail, and none
 * changes errno. */
#ifndef OS_MEMORY_H
#define OS_MEMORY_H

#include "base/base.h"

/* What a page-table entry one level up covers where pages are 4 KiB. Other page sizes have larger
 * huge pages, which the allocator does not ask for. */
#define HUGE_PAGE_SIZE (2 * MIB)

#define SMALLEST_PAGE_SIZE (4 * KIB)

enum os_call { OS_MMAP, OS_MUNMAP, OS_MREMAP, OS_PURGE, OS_CALL_KINDS };

/* The calls of one kind that succeeded. */
struct os_call_count {
    uint64_t calls, bytes;
};

/* Call once, before anything else here. */
void os_memory_init(void);

extern HIDDEN unsigned os_page_size_log2;

static inline unsigned os_page_shift(void)
{
    return os_page_size_log2;
}

static inline size_t os_page_size(void)
{
    return (size_t)1 << os_page_size_log2;
}

/* The tighter of the limits on address space and on data; SIZE_MAX if there is none. */
size_t os_address_limit(void);

/* Zeroed memory at a multiple of `align`, which is 0 or a power of two; or NULL. */
void *os_map(size_t size, size_t align);

/* On failure the memory is still mapped, with its contents. */
bool os_unmap(void *start, size_t size);

/* Likewise for much memory, without holding other threads up. On failure its contents are lost. */
bool os_unmap_in_steps(void *start, size_t size);

/* Resizes a mapping, and may move it. On failure returns NULL and leaves it as it was. */
void *os_remap(void *start, size_t size, size_t new_size);

/* Moves pages over a part of another mapping. On failure that part may have been unmapped. */
bool os_move(void *start, size_t size, void *place);

/* Whether RLIMIT_MEMLOCK refused this thread's latest mapping. */
bool os_last_map_passed_lock_limit(void);

/* Whether mlockall makes new mappings resident at once. */
bool os_mappings_are_locked(void);

bool os_advise(void *start, size_t size, int advice);

/* Gives pages back. After success they read as zeros, and after failure as anything. */
bool os_purge(void *start, size_t size);

/* Lets the kernel take pages whenever it is short of memory. A write to one withdraws it. */
bool os_offer(void *start, size_t size);

/* Faults pages in, which is cheaper than a trap for each. */
bool os_populate(void *start, size_t size);

/* Whether a core file includes the range. */
void os_set_dumped(void *start, size_t size, bool is_dumped);

/* Ends what a program may have asked for with mprotect and madvise. */
void os_undo_advice(void *start, size_t size);

/* True also if the kernel will not say. */
bool os_has_swap(void);

struct os_call_count os_call_count(enum os_call kind);
size_t os_mapped_bytes(void);

#endif
