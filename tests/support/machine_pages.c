#include "support/machine.h"

static size_t played_size;

size_t __real_kernel_page_size(void);

size_t __wrap_kernel_page_size(void)
{
    return played_size ? played_size : __real_kernel_page_size();
}

void machine_set_page_size(size_t size)
{
    played_size = size;
}
