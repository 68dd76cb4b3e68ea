/* Filling and checking memory, and what the kernel says of it. None of this allocates. */
#ifndef SUPPORT_MEMORY_H
#define SUPPORT_MEMORY_H

#include "base/base.h"

/* Writes a pattern: densely at the start, and ever more thinly after that. */
void pattern_write(void *block, size_t size, uint64_t key);

/* Whether the first `size` bytes of a block of `written_size` still hold it. */
bool pattern_holds(const void *block, size_t size, size_t written_size, uint64_t key);

bool memory_is_all(const void *block, size_t size, unsigned char value);

/* The bytes resident in the pages that a range overlaps. */
size_t memory_resident_in(const void *start, size_t size);

/* Whether memory that is advised to can get huge pages of 2 MiB. */
bool memory_has_huge_pages(void);

/* A number from /proc/self/status, such as "Threads" or "VmSize". */
size_t process_status(const char *name);

/* The process's resident anonymous memory, exactly. */
size_t process_resident_bytes(void);

#endif
