/* Checks of the allocator's own invariants. Users' builds have none of them. The tests' builds
 * define SLAB_ASSERT_LEVEL: 1 for the cheap checks, and 2 for the costly ones as well. */
#ifndef OS_ASSERT_H
#define OS_ASSERT_H

#include "os/output.h"

#ifndef SLAB_ASSERT_LEVEL
#define SLAB_ASSERT_LEVEL 0
#endif

/* The condition is compiled at every level, so that it cannot go out of date unnoticed. */
#define ASSERT_AT(level, condition, text)         \
    ((SLAB_ASSERT_LEVEL < (level) || (condition)) \
         ? (void)0                                \
         : os_fatal("internal error at %s:%d: %s", __FILE__, __LINE__, text))

/* Takes constant time. */
#define ASSERT(condition) ASSERT_AT(1, condition, #condition)

/* May walk a list or a bitmap. */
#define ASSERT_COSTLY(condition) ASSERT_AT(2, condition, #condition)

#endif
