/* The heap profile. */
#include "profile/dump.h"

#include "api/runtime.h"
#include "track/modes.h"

#include <slabmalloc.h>

int slab_profile_write(const char *path)
{
    runtime_ensure();
    return status_of(modes_have(MODE_SAMPLE) ? dump_write(path) : ENOTSUP);
}
