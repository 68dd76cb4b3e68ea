/* mlockall refuses a process whose address space is larger than RLIMIT_MEMLOCK, used or not. */
#include "api/runtime.h"
#include "os/kernel.h"
#include "reclaim/trim.h"

#include <slabmalloc.h>
#include <sys/mman.h>

/* The linker's names for the library's two ends. */
extern HIDDEN char image_start[] __asm__("__ehdr_start");
extern HIDDEN char image_end[] __asm__("_end");

SLAB_API int mlockall(int flags)
{
    runtime_ensure();
    long result = KERNEL(SYS_mlockall, flags);
    if (result == -ENOMEM) {
        locked_shed_address_space();
        result = KERNEL(SYS_mlockall, flags);
    }
    if (result == 0)
        locked_begin((struct range){image_start, image_end});
    return status_of((int)-result);
}
