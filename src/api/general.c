/* The general slab_* calls. */
#include "api/blocks.h"
#include "api/runtime.h"
#include "core/pages/pages.h"
#include "diagnose/guard/guard.h"
#include "options/options.h"

#include <slabmalloc.h>

FAST_ENTRY void *slab_malloc(size_t size)
{
    return blocks_alloc(size);
}

FAST_ENTRY void slab_free(void *block)
{
    blocks_free(block);
}

void *slab_calloc(size_t count, size_t size)
{
    return blocks_calloc(count, size);
}

void *slab_realloc(void *block, size_t size)
{
    return blocks_realloc(block, size);
}

void *slab_aligned_alloc(size_t align, size_t size)
{
    return blocks_alloc_checking_align(align, size);
}

size_t slab_usable_size(const void *block)
{
    return blocks_usable_size(block);
}

bool slab_owns(const void *address)
{
    return pages_visit_run_at(address, NULL, NULL) || guard_owns(address);
}

size_t slab_trim(void)
{
    return blocks_trim();
}

int slab_option_set(const char *name, const char *value)
{
    runtime_ensure();
    return status_of(name && option_set(name, value) ? runtime_follow_options() : EINVAL);
}

const char *slab_version(void)
{
    return SLAB_VERSION;
}
