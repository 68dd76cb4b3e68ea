/* A free object keeps its header, so a header must not outlive its slab: the next user of the
 * memory would seem to have written after free. A cache's are erased as its objects are
 * constructed, and a pool's as its slabs empty; HEADER_KEEPS_STATE tells the two kinds apart. */
#include "diagnose/hooks/tracked_objects.h"

#include "core/pages/meta.h"
#include "core/thread/registry.h"
#include "diagnose/blocks/modes.h"
#include "diagnose/debug/poison.h"
#include "diagnose/hooks/checker.h"
#include "diagnose/profile/profile.h"
#include "diagnose/walk/walk.h"
#include "reclaim/retry.h"

#include <errno.h>

static void settle_and_retire(struct slab *slab);

bool tracked_objects_are_wanted(void)
{
    return modes_have(~(unsigned)MODE_GUARD_PAGES) || checker_is_present();
}

/* `kept_size` is that of an object that keeps its state, or 0. `fail_after` alone needs no room. */
static struct padding tracked_object_choose_padding(size_t kept_size)
{
    size_t odd_bytes = -kept_size % sizeof(uintptr_t); /* keep the next header aligned */
    if (checker_is_present())
        return (struct padding){POISONED_OFFSET, odd_bytes + RED_ZONE_SIZE};
    if (modes_have(MODE_DEBUG))
        return (struct padding){POISONED_OFFSET, 2 * odd_bytes + RED_ZONE_SIZE + kept_size};
    if (modes_have(MODE_RECORD | MODE_SAMPLE))
        return (struct padding){PLAIN_OFFSET, odd_bytes};
    return (struct padding){0};
}

/* ---- Objects out and in ---- */

/* The zone may have been made before `debug` was set. */
static bool should_guard(const struct block_header *header, const struct shelf *shelf)
{
    size_t needed = (size_t)header->offset + 2 * (size_t)header->size + RED_ZONE_SIZE;
    bool has_room = header->flags & HEADER_KEEPS_STATE
                        ? header->offset >= POISONED_OFFSET && needed <= shelf->block_size
                        : shelf->retire == settle_and_retire;
    return has_room && modes_have(MODE_DEBUG) && !checker_is_present();
}

/* Whether the block has a guarded header from an earlier life in this slab. */
static bool read_guarded_header(struct tracked *tracked, bool keeps_state)
{
    return !checker_is_present() && header_read(tracked) &&
           (tracked->header.flags & HEADER_POISONED) &&
           !(tracked->header.flags & HEADER_KEEPS_STATE) == !keeps_state;
}

static void *hand_out(const struct zone *zone, char *block, struct block_header header,
                      const struct frame *caller)
{
    struct tracked tracked;
    if (!block || !header.offset || !header_locate(block, &tracked))
        return block;
    bool keeps_state = header.flags & HEADER_KEEPS_STATE;
    if (read_guarded_header(&tracked, keeps_state))
        poison_check(&tracked, &(struct occasion){"an allocation", caller});

    size_t block_size = tracked.slab->block_size;
    tracked.header = header;
    header_note_origin(&tracked.header, caller);
    if (should_guard(&header, PEEK(tracked.slab->shelf))) {
        tracked.header.flags |= HEADER_POISONED;
        poison_new(tracked_address(&tracked), keeps_state ? 0 : header.size);
        poison_red_zones(&tracked);
    }
    if (tracked.header.weight)
        profile_add(&tracked.header);
    header_seal(&tracked);
    checker_forbid(block + PLAIN_OFFSET, block_size - PLAIN_OFFSET);
    checker_note_alloc(zone, tracked_address(&tracked), header.size, keeps_state);
    return tracked_address(&tracked);
}

static char *tracked_object_alloc_block(struct zone *zone, size_t class_index)
{
    registry_current(); /* even with no magazine, so that the checks at exit know of this thread */
    bool should_fail = modes_have(MODE_FAIL) && modes_count_toward_failure();
    return should_fail ? NULL : retry_zone_alloc(zone, class_index);
}

NOINLINE void *tracked_cache_alloc(slab_cache_t *cache)
{
    const struct frame caller = CALLERS_FRAME();
    struct block_header header = {.size = HEADER_SIZE(cache->size),
                                  .flags = HEADER_KEEPS_STATE,
                                  .offset = (uint32_t)cache->offset};
    return hand_out(&cache->zone, tracked_object_alloc_block(&cache->zone, 0), header, &caller);
}

NOINLINE void *tracked_pool_alloc(slab_pool_t *pool, size_t class_index, size_t size)
{
    const struct frame caller = CALLERS_FRAME();
    struct block_header header = {.size = HEADER_SIZE(size),
                                  .offset = pool->classes[class_index].offset};
    char *block = tracked_object_alloc_block(&pool->zone, class_index);
    if (block)
        pool_tally(pool, class_index, size);
    return hand_out(&pool->zone, block, header, &caller);
}

void tracked_object_release(const struct tracked *tracked)
{
    const struct zone *zone = zone_of(tracked->slab);
    if (!zone->is_closed) {
        checker_note_free(zone, tracked_address(tracked));
        checker_forbid(tracked->block + PLAIN_OFFSET,
                       slab_block_size(tracked->slab) - PLAIN_OFFSET);
    }
    zone_free(tracked->slab, tracked->block);
}

/* ---- The end of a slab ---- */

/* A cache's headers stay, since its destructors are yet to run, and may free their kin. */
static void settle_slab(struct slab *slab, void *occasion)
{
    bool keeps_state = cache_of(zone_of(slab));
    checker_allow(slab->run.start, run_size(&slab->run));
    for (size_t i = 0; i < slab->carved; i++) {
        struct tracked tracked = {.slab = slab, .block = slab_block(slab, i)};
        uint8_t state = PEEK(slab->states[i]);
        if (state != OBJECT_RAW && read_guarded_header(&tracked, keeps_state))
            poison_check(&tracked, occasion);
        if (!header_read(&tracked))
            continue;
        if (state == OBJECT_LIVE && tracked.header.weight)
            profile_remove(&tracked.header);
        tracked.header.weight = 0;
        if (keeps_state)
            header_seal(&tracked);
        else
            header_erase(tracked.block);
    }
}

static void settle_zone(struct zone *zone, const struct occasion *occasion)
{
    shelf_lock(zone->shelves);
    if (checker_is_present())
        checker_close(zone);
    if (headers_exist)
        walk_shelves(zone->shelves, zone->class_count, settle_slab, (void *)occasion);
    shelf_unlock(zone->shelves);
}

/* ---- Caches ---- */

/* The context of the callbacks below, which stand between the engine and the program's. */
struct relay {
    slab_cache_options_t options; /* the program's */
    size_t size, offset;
};

static int relay_construct(void *object, void *context)
{
    const struct relay *relay = context;
    header_erase((char *)object - relay->offset);
    if (modes_have(MODE_DEBUG))
        poison_new(object, relay->size);
    return relay->options.construct ? relay->options.construct(object, relay->options.context) : 0;
}

static void relay_destruct(void *object, void *context)
{
    const struct relay *relay = context;
    struct tracked tracked;
    if (header_locate(object, &tracked)) {
        checker_allow(tracked.block, tracked.slab->block_size);
        /* In a cache that is being destroyed, earlier destructors may have changed it. */
        if (!zone_of(tracked.slab)->is_closed && read_guarded_header(&tracked, true))
            poison_check(&tracked, &(struct occasion){"as its cache shrank", NULL});
    }
    if (relay->options.destruct)
        relay->options.destruct(object, relay->options.context);
}

static void relay_reclaim(void *context)
{
    const struct relay *relay = context;
    if (relay->options.reclaim)
        relay->options.reclaim(relay->options.context);
}

static slab_cache_t *create_with_relay(const char *name, size_t size, slab_cache_options_t options,
                                       const struct padding *padding)
{
    struct relay *relay = meta_alloc(sizeof *relay);
    if (!relay) {
        errno = ENOMEM;
        return NULL;
    }
    size_t offset = round_up(padding->before, options.align ? options.align : MALLOC_ALIGN);
    *relay = (struct relay){options, size, offset};
    if (!options.construct && !options.destruct) /* or else it is a mistake, to be refused */
        options.flags &= ~SLAB_NO_KEEP;
    options.construct = relay_construct;
    options.destruct = relay_destruct;
    options.reclaim = relay_reclaim;
    options.context = relay;
    slab_cache_t *cache = retry_cache_create(name, size, &options, padding);
    if (!cache)
        meta_free(relay, sizeof *relay);
    return cache;
}

slab_cache_t *tracked_cache_create(const char *name, size_t size,
                                   const slab_cache_options_t *options)
{
    if (modes_count_toward_failure())
        return NULL;
    struct padding padding = tracked_object_choose_padding(size);
    slab_cache_t *cache =
        padding.before ? create_with_relay(name, size,
                                           options ? *options : (slab_cache_options_t){0}, &padding)
                       : retry_cache_create(name, size, options, &padding);
    if (cache)
        checker_open(&cache->zone);
    return cache;
}

NOINLINE size_t tracked_cache_destroy(slab_cache_t *cache)
{
    const struct frame caller = CALLERS_FRAME();
    struct relay *relay = cache->offset ? cache->options.context : NULL;
    if (relay)
        settle_zone(&cache->zone, &(struct occasion){"slab_cache_destroy", &caller});
    size_t live = cache_destroy(cache);
    meta_free(relay, sizeof *relay);
    return live;
}

/* ---- Pools ---- */

static void (*_Atomic pools_own_retire)(struct slab *slab);

static void settle_and_retire(struct slab *slab)
{
    settle_slab(slab, &(struct occasion){"as its slab emptied", NULL});
    pools_own_retire(slab);
}

slab_pool_t *tracked_pool_create(const char *name, const slab_pool_options_t *options)
{
    if (modes_count_toward_failure())
        return NULL;
    struct padding padding = tracked_object_choose_padding(0);
    slab_pool_t *pool = retry_pool_create(name, options, &padding);
    if (!pool)
        return NULL;
    checker_open(&pool->zone);
    pools_own_retire = pool->zone.shelves->retire;
    for (size_t i = 0; i < pool->family.count; i++)
        if (padding.after && pool->classes[i].offset)
            pool->zone.shelves[i].retire = settle_and_retire;
    return pool;
}

NOINLINE size_t tracked_pool_reset(slab_pool_t *pool)
{
    const struct frame caller = CALLERS_FRAME();
    settle_zone(&pool->zone, &(struct occasion){"slab_pool_reset", &caller});
    checker_open(&pool->zone);
    return pool_reset(pool);
}

NOINLINE size_t tracked_pool_destroy(slab_pool_t *pool)
{
    const struct frame caller = CALLERS_FRAME();
    settle_zone(&pool->zone, &(struct occasion){"slab_pool_destroy", &caller});
    return pool_destroy(pool);
}
