/* What the files that define libc's and C++'s names share. */
#ifndef OVERRIDE_OVERRIDE_H
#define OVERRIDE_OVERRIDE_H

#include "base/base.h"

/* ---- The program's own malloc (libc.c) ----
 *
 * A program, or a library preloaded before this one, may define malloc or some of its family. Our
 * functions that are built on those calls, such as reallocarray and operator new, must then call
 * that definition. We find it in the loader's tables, because the linker binds a plain call to our
 * own. */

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

/* ---- The C++ runtime (exceptions.c) ----
 *
 * What operator new needs of a C++ runtime, without linking one: libstdc++ and libc++abi both
 * follow the Itanium C++ ABI. `user` is an address in the code that called the operator. It says
 * which runtime is meant when plugins have brought their own. */

/* Calls the new_handler, which may throw. Returns false if there is none. */
bool exceptions_call_new_handler(const void *user);

/* Aborts with a message if no runtime can be found, and so nothing could catch it. */
_Noreturn void exceptions_throw_bad_alloc(const void *user, size_t size);

/* try { return body(argument); } catch (...) { return NULL; } */
void *exceptions_catch_all(const void *user, void *(*body)(void *), void *argument);

#endif
