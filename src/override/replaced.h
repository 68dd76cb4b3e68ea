/* A program, or a library preloaded before this one, may define malloc or some of its family.
 * Whatever glibc and the C++ runtimes build on those calls must then reach that definition. This
 * asks the loader's tables, since a plain call is bound to ours when the library is linked. */
#ifndef OVERRIDE_REPLACED_H
#define OVERRIDE_REPLACED_H

#include "base/base.h"

/* Each is NULL where ours is in force. */
struct replacements {
    void *(*_Atomic malloc)(size_t size);
    void (*_Atomic free)(void *block);
    void *(*_Atomic realloc)(void *block, size_t size);
    void *(*_Atomic aligned_alloc)(size_t align, size_t size);
    int (*_Atomic posix_memalign)(void **result, size_t align, size_t size);
};

enum replaced { REPLACED_UNKNOWN, REPLACED_NOTHING, REPLACED_SOME };

extern HIDDEN struct replacements replacements;
extern HIDDEN _Atomic enum replaced replaced_state;

void replaced_look_up(void) COLD;

/* Whether there is any; call this before reading them. The acquire pairs with replaced_look_up. */
static inline bool replaced_any(void)
{
    enum replaced state = atomic_load_explicit(&replaced_state, memory_order_acquire);
    if (LIKELY(state == REPLACED_NOTHING))
        return false;
    if (state == REPLACED_UNKNOWN)
        replaced_look_up();
    return PEEK(replaced_state) == REPLACED_SOME;
}

#endif
