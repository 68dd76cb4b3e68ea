/* The heap profile. */
#include "profile/profile.h"

#include "api/runtime.h"
#include "track/modes.h"

#include <slabmalloc.h>

int slab_profile_write(const char *path)
{
    runtime_ensure();
    return status_of(modes_have(MODE_SAMPLE) ? profile_write(path) : ENOTSUP);
}
