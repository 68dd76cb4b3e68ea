/* Tells whether fresh memory has been written, by looking for bytes that are not zero. Residence
 * would not tell: a read makes a page resident, and one write a whole huge page. */
#ifndef OS_WRITTEN_H
#define OS_WRITTEN_H

#include "base/base.h"

enum { WRITTEN_SAMPLES = 16 };

/* Looks at one page in each of WRITTEN_SAMPLES equal parts of a range, picked by `seed`, and
 * returns how many are all zeros or unreadable. The kernel does the
 * reading, so the range may be in use, protected or gone. */
size_t written_count_blanks(uintptr_t start, size_t size, uint64_t seed);

#endif
