#include "diagnose/debug/last_check.h"

#include "core/pages/pages.h"
#include "core/thread/registry.h"
#include "diagnose/blocks/modes.h"
#include "diagnose/debug/poison.h"
#include "diagnose/debug/quarantine.h"
#include "diagnose/guard/guard.h"
#include "diagnose/walk/walk.h"
#include "objects/cache/cache.h"

/* A pool's block that was never handed out may hold what a cache left there. */
static void check_run(struct run *run, void *occasion)
{
    struct slab *slab = (struct slab *)run;
    if (slab_tag(slab) >= TAG_END)
        return;
    bool is_zone = slab_tag(slab) & TAG_ZONE;
    unsigned kind = is_zone && cache_of(zone_of(slab)) ? HEADER_KEEPS_STATE : 0;
    /* malloc's freed blocks have left the quarantine, so such a header is a former owner's. */
    unsigned telling = HEADER_POISONED | HEADER_KEEPS_STATE | (is_zone ? 0 : HEADER_FREED);
    for (size_t i = 0; i < walk_block_count(slab); i++) {
        struct tracked tracked;
        bool is_used = is_zone ? PEEK(slab->states[i]) != OBJECT_RAW : walk_is_live(slab, i);
        if (is_used && walk_read_header(slab, i, &tracked) &&
            (tracked.header.flags & telling) == (HEADER_POISONED | kind))
            poison_check(&tracked, occasion);
    }
}

static void check_guarded(const struct tracked *tracked, void *occasion)
{
    poison_check_margins(tracked, occasion);
}

void last_check_run(void)
{
    struct occasion occasion = {"at exit", NULL};
    quarantine_empty(&occasion);
    if (!modes_have(MODE_DEBUG))
        return;
    guard_for_each_block(check_guarded, &occasion);
    /* Another thread could free or reuse a block in the middle of its check. */
    if (registry_running_count() <= thread_is_attached(this_thread))
        pages_for_each_run(check_run, &occasion);
}
