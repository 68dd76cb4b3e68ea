/* Our fork handlers must be registered before all others. A constructor cannot ensure that: only
 * one library of a process is initialised first, and a program's come after its libraries'. But
 * glibc's pthread_atfork is a stub in each caller that goes through this name. */
#include "api/runtime.h"
#include "os/loader/library.h"

#include <slabmalloc.h>

#ifdef __GLIBC__

typedef void handler(void);
typedef int registration(handler *prepare, handler *parent, handler *child, void *library);

/* In a static program, libc's definition takes the place of this one if anything can fork. */
SLAB_API __attribute__((weak)) int __register_atfork(handler *prepare, handler *parent,
                                                     handler *child, void *library)
{
    runtime_watch_forks();
    registration *next = library_find_wrapped("__register_atfork");
    lock_acquire(&runtime_registration_lock);
    int error = next ? next(prepare, parent, child, library) : 0;
    lock_release(&runtime_registration_lock);
    return error;
}

#endif
