#include "objects/zone/misuse.h"

#include "os/output.h"

#include <unistd.h>

static void write_owner(struct writer *out, const struct zone *zone)
{
    if (zone) {
        writer_format(out, "%s ", zone->kind->noun);
        writer_put_quoted(out, zone->name);
    } else {
        writer_format(out, "malloc's heap");
    }
}

void misuse_wrong_owner(const char *call, const struct slab *slab, const void *block,
                        const struct zone *expected)
{
    struct writer out = {.fd = STDERR_FILENO};
    writer_format(&out, "slabmalloc: %s of %p on ", call, block);
    write_owner(&out, expected);
    writer_format(&out, ", but it belongs to ");
    write_owner(&out, slab ? zone_owning(slab) : NULL);
    writer_format(&out, "; return it there, or with slab_free\n");
    writer_abort(&out);
}
