#include "objects/zone/owner.h"

#include "core/pages/pages.h"
#include "core/thread/registry.h"
#include "os/output.h"

#include <unistd.h>

/* ---- Is a block that carries a mark really free? The cost does not grow with the heap. ---- */

static bool is_in_bin(struct thread *thread, const struct owner *owner, const void *block)
{
    if (!thread)
        return false;
    lock_acquire(thread->lock);
    bool is_there = bin_contains(&thread->bins[tag_class(owner->tag)], block);
    lock_release(thread->lock);
    return is_there;
}

/* While we waited for a lock, a flush may have released the block's run, or even its segment. */
static bool has_lost_its_run(const struct owner *owner, const void *block)
{
    return !segment_exists(block) || ((slab_tag(owner->slab) ^ owner->tag) & ~TAG_HOLES);
}

/* In the order in which a free block travels: from the bin of the thread that freed it to the
 * slab's bitmap, and from there to the bin of the slab's owner. */
static bool is_free_in_records(const struct owner *owner, const void *block, bool is_marked,
                               size_t holder)
{
    if (is_marked && is_in_bin(registry_find(holder), owner, block))
        return true;
    if (has_lost_its_run(owner, block))
        return true;
    struct shelf *shelf = shelf_lock_of(owner->slab);
    if (!shelf)
        return owner->shelf != NULL; /* if it had one, the header is now a large block's */
    bool is_free = has_lost_its_run(owner, block) ||
                   bitmap_test(owner->slab->free_bits, slab_index_of(owner->slab, block));
    shelf_unlock(shelf);
    return is_free ||
           (is_marked && !shelf->zone && is_in_bin(thread_of_shelf(shelf), owner, block));
}

ALWAYS_INLINE bool is_free(const struct owner *owner, const void *block)
{
    if (owner->tag & TAG_CLASSLESS)
        return false; /* it would have no header */
    if (owner->tag & TAG_ZONE)
        return PEEK(*zone_state_of(owner->slab, block)) != OBJECT_LIVE;
    size_t holder = mark_holder(block);
    bool is_marked = mark_is_suspected(block, mark_secret);
    if (LIKELY(!is_marked && !(owner->tag & TAG_HOLES) && slab_tag(owner->slab) == owner->tag))
        return false;
    return is_free_in_records(owner, block, is_marked, holder);
}

/* ---- The answer ---- */

struct owner owner_in(struct run *run, const void *address, const char *call)
{
    struct slab *slab = (struct slab *)run;
    uintptr_t tag = slab ? slab_tag(slab) : TAG_END;
    if (UNLIKELY(tag >= TAG_END || !slab_has_block_at(slab, address)))
        return (struct owner){0};
    /* The acquire pairs with shelf_add. */
    struct shelf *shelf = atomic_load_explicit(&slab->shelf, memory_order_acquire);
    struct owner owner = {slab, shelf ? shelf->zone : NULL, shelf, tag, slab_block_size(slab)};
    if (UNLIKELY(is_free(&owner, address)))
        misuse_freed(call, address, owner.size);
    return owner;
}

struct owner owner_of(const void *address, const char *call)
{
    return owner_in(pages_find(address), address, call);
}

static void write_owner(struct writer *out, const struct zone *zone)
{
    if (zone) {
        writer_format(out, "%s ", zone->kind->noun);
        writer_put_quoted(out, zone->name);
    } else {
        writer_format(out, "malloc's heap");
    }
}

void owner_mismatch(const char *call, const void *block, const struct zone *expected,
                    const struct zone *actual)
{
    struct writer out = {.fd = STDERR_FILENO};
    writer_format(&out, "slabmalloc: %s of %p on ", call, block);
    write_owner(&out, expected);
    writer_format(&out, ", but it belongs to ");
    write_owner(&out, actual);
    writer_format(&out, "; return it there, or with slab_free\n");
    writer_abort(&out);
}
