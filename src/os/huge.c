#include "os/huge.h"

#include "os/kernel.h"
#include "os/process.h"

#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#ifndef MADV_COLD
#define MADV_COLD 20 /* Linux 5.4; older kernels refuse it */
#endif

#define SETTINGS "/sys/kernel/mm/transparent_hugepage/"

static _Atomic bool was_granted;

/* Without /sys, hope for the best: advice that is ignored does no harm. */
static bool read_settings(void)
{
    char setting[64];
    os_read_file(SETTINGS "hugepages-2048kB/enabled", setting, sizeof setting);
    if (!setting[0] || strstr(setting, "[inherit]"))
        os_read_file(SETTINGS "enabled", setting, sizeof setting);
    return os_page_size() == SMALLEST_PAGE_SIZE && !strstr(setting, "[never]");
}

bool huge_ask(void *start, size_t size)
{
    enum { UNKNOWN, NO, YES };
    static _Atomic int are_enabled;
    if (PEEK(are_enabled) == UNKNOWN)
        POKE(are_enabled, read_settings() ? YES : NO);
    /* A program may switch them off at any time, and the advice would still succeed. */
    bool is_granted = PEEK(are_enabled) == YES && KERNEL(SYS_prctl, PR_GET_THP_DISABLE) != 1 &&
                      os_advise(start, size, MADV_HUGEPAGE);
    POKE(was_granted, is_granted);
    return is_granted;
}

bool huge_is_granted(void)
{
    return PEEK(was_granted);
}

void huge_forbid(void *start, size_t size)
{
    os_advise(start, size, MADV_NOHUGEPAGE);
}

void huge_split(void *page)
{
    os_advise(page, os_page_size(), MADV_COLD);
}
