#include "diagnose/guard/slots.h"

#include "os/kernel.h"
#include "os/maps.h"
#include "os/process.h"

#include <sys/mman.h>

/* MADV_GUARD_INSTALL and MADV_GUARD_REMOVE, which older headers lack. */
enum { INSTALL_MARKERS = 102, REMOVE_MARKERS = 103 };

enum { USUAL_MAPPING_LIMIT = 65530 };

static long map_closed(char *start, size_t size, int flags)
{
    return KERNEL(SYS_mmap, (long)start, (long)size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | flags,
                  -1);
}

char *protection_reserve(size_t size, enum protection way)
{
    long result = map_closed(NULL, size, 0);
    if (result < 0)
        return NULL;
    char *start = (char *)result;
    /* Emulators accept advice that they do not follow, so try the markers out. */
    if (way == BY_MAPPING ||
        (protection_close(start, size, BY_MARKER) && protection_open(start, size, BY_MAPPING) &&
         !maps_is_readable((uintptr_t)start)))
        return start;
    protection_release(start, size);
    return NULL;
}

void protection_release(char *start, size_t size)
{
    KERNEL(SYS_munmap, (long)start, (long)size);
}

bool protection_open(char *start, size_t size, enum protection way)
{
    if (way == BY_MARKER)
        return KERNEL(SYS_madvise, (long)start, (long)size, REMOVE_MARKERS) == 0;
    return KERNEL(SYS_mprotect, (long)start, (long)size, PROT_READ | PROT_WRITE) == 0;
}

bool protection_close(char *start, size_t size, enum protection way)
{
    if (way == BY_MARKER)
        return KERNEL(SYS_madvise, (long)start, (long)size, INSTALL_MARKERS) == 0;
    return map_closed(start, size, MAP_FIXED) >= 0;
}

size_t protection_mapping_limit(void)
{
    size_t limit = os_read_number("/proc/sys/vm/max_map_count", "");
    return limit ? limit : USUAL_MAPPING_LIMIT;
}
