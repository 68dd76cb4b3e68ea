/* The heap profile. */
#include "diagnose/profile/profile.h"

#include "api/runtime.h"
#include "diagnose/blocks/modes.h"

#include <slabmalloc.h>

int slab_profile_write(const char *path)
{
    runtime_ensure();
    return status_of(modes_have(MODE_SAMPLE) ? dump_write(path) : ENOTSUP);
}
