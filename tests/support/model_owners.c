#include "support/model_owners.h"

#include "support/memory.h"
#include "support/require.h"

#include <errno.h>

enum { BATCH_LIMIT = 300 };

bool owner_is_in_child;

bool owner_enter(struct owner *owner, bool is_exclusive)
{
    is_exclusive |= PEEK(owner->is_single_thread);
    if ((is_exclusive ? pthread_rwlock_trywrlock : pthread_rwlock_tryrdlock)(&owner->lock) != 0)
        return false;
    if (is_exclusive || !PEEK(owner->is_single_thread))
        return true;
    owner_leave(owner);
    return false;
}

void owner_leave(struct owner *owner)
{
    pthread_rwlock_unlock(&owner->lock);
}

/* Relaxed, so that the counts do not order the threads and hide the allocator's races. */
static void count(_Atomic size_t *counter, size_t change)
{
    atomic_fetch_add_explicit(counter, change, memory_order_relaxed);
}

/* A constructed object holds a pattern that follows from its address whenever it is free. */
static int construct(void *object, void *context)
{
    struct owner *owner = context;
    pattern_write(object, owner->size, (uintptr_t)object);
    count(&owner->constructed, 1);
    return 0;
}

static void destruct(void *object, void *context)
{
    struct owner *owner = context;
    require(PEEK(owner->constructed) > 0);
    pattern_write(object, owner->size, 0);
    count(&owner->constructed, SIZE_MAX);
}

static void create_cache(struct owner *owner, struct dice *dice, unsigned flags)
{
    owner->size = dice_size(dice, dice_one_in(dice, 8) ? 256 * KIB : 2 * KIB);
    owner->align = (size_t)1 << dice_roll(dice, dice_one_in(dice, 8) ? 17 : 7);
    owner->has_constructor = dice_one_in(dice, 2);
    flags |= !owner->has_constructor && dice_one_in(dice, 2) ? SLAB_NO_KEEP : 0;
    slab_cache_options_t options = {
        .align = owner->align,
        .construct = owner->has_constructor ? construct : NULL,
        .destruct = owner->has_constructor ? destruct : NULL,
        .context = owner,
        .limit_bytes = owner->has_limit ? 16 * round_up(owner->size, owner->align) + 4 * KIB : 0,
        .reserve_objects = dice_one_in(dice, 4) ? dice_roll(dice, 9) : 0,
        .flags = flags | (dice_one_in(dice, 4) ? SLAB_NO_COLOR : 0),
    };
    owner->cache = slab_cache_create("model", owner->size, &options);
}

/* A small block has neighbours in its slab, and the pool's first chunk shares its address. */
static void lend_memory(struct owner *owner, struct dice *dice, slab_pool_options_t *options)
{
    if (!dice_one_in(dice, 3)) {
        options->slab_size = 4 * KIB;
        options->limit_bytes = (1 + dice_roll(dice, 4)) * options->slab_size;
        options->max_size = owner->size = 64 + dice_size(dice, KIB);
    }
    owner->lender = dice_one_in(dice, 2) ? slab_heap_create("lender", NULL) : NULL;
    options->memory = owner->lent =
        owner->lender ? slab_heap_aligned_alloc(owner->lender, owner->align, options->limit_bytes)
                      : slab_aligned_alloc(owner->align, options->limit_bytes);
}

static void create_heap(struct owner *owner, struct dice *dice, unsigned flags)
{
    owner->size = dice_one_in(dice, 2) ? 2 * KIB : 300 * KIB;
    owner->align = (size_t)16 << (dice_one_in(dice, 4) ? dice_roll(dice, 9) : 0);
    slab_heap_options_t options = {.limit_bytes = owner->has_limit ? KIB + dice_size(dice, MIB) : 0,
                                   .flags = flags & SLAB_SINGLE_THREAD};
    owner->heap = slab_heap_create("model", &options);
}

static void create_pool(struct owner *owner, struct dice *dice, unsigned flags)
{
    owner->size = 64 + dice_size(dice, MIB - 64);
    owner->align = (size_t)8 << dice_roll(dice, 4);
    slab_pool_options_t options = {
        .min_size = dice_size(dice, 64),
        .max_size = owner->size,
        .growth_factor = 1.25 + (double)dice_roll(dice, 12) / 4,
        .align = owner->align,
        .limit_bytes = owner->has_limit ? (1 + dice_roll(dice, 3)) * MIB : 0,
        .flags = flags | (owner->has_limit && dice_one_in(dice, 8) ? SLAB_PREALLOCATE : 0),
    };
    if (owner->has_limit && !dice_one_in(dice, 4))
        lend_memory(owner, dice, &options);
    owner->pool = slab_pool_create("model", &options);
}

bool owner_create(struct owner *owner, struct dice *dice)
{
    POKE(owner->is_single_thread, dice_one_in(dice, 4));
    owner->has_limit = dice_one_in(dice, 3);
    unsigned flags = (PEEK(owner->is_single_thread) ? SLAB_SINGLE_THREAD : 0) |
                     (dice_one_in(dice, 6) ? SLAB_NO_THREAD_CACHE : 0);
    static void (*const kinds[])(struct owner *, struct dice *,
                                 unsigned) = {create_cache, create_pool, create_heap};
    kinds[dice_roll(dice, COUNT(kinds))](owner, dice, flags);
    require(owner_exists(owner) || errno == ENOMEM);
    return owner_exists(owner);
}

void owner_reset(struct owner *owner)
{
    if (!owner->heap && !owner->pool)
        return;
    require(slab_heap_reset(owner->heap) + slab_pool_reset(owner->pool) == PEEK(owner->live));
    POKE(owner->live, 0);
    owner->generation++;
}

void owner_destroy(struct owner *owner)
{
    size_t live = slab_cache_destroy(owner->cache) + slab_pool_destroy(owner->pool) +
                  slab_heap_destroy(owner->heap);
    require(live == PEEK(owner->live));
    require(PEEK(owner->constructed) == 0 || owner_is_in_child);
    slab_free(owner->lent);
    require(slab_heap_destroy(owner->lender) == 0);
    owner->cache = NULL;
    owner->pool = NULL;
    owner->heap = owner->lender = NULL;
    owner->lent = NULL;
    owner->has_constructor = false;
    POKE(owner->live, 0);
    owner->generation++;
}

static void check_new_object(const struct owner *owner, const void *object)
{
    require((uintptr_t)object % owner->align == 0);
    if (owner->has_constructor)
        require(pattern_holds(object, owner->size, owner->size, (uintptr_t)object));
}

void *owner_alloc(struct owner *owner, struct dice *dice, size_t *size)
{
    *size = owner->cache ? owner->size : dice_size(dice, owner->size);
    void *object = owner->cache  ? slab_cache_alloc(owner->cache)
                   : owner->pool ? slab_pool_alloc(owner->pool, *size)
                                 : slab_heap_aligned_alloc(owner->heap, owner->align, *size);
    if (object) {
        check_new_object(owner, object);
        count(&owner->live, 1);
    }
    return object;
}

void owner_free(struct owner *owner, void *object, bool by_slab_free)
{
    if (owner->has_constructor)
        pattern_write(object, owner->size, (uintptr_t)object);
    count(&owner->live, SIZE_MAX);
    if (by_slab_free || owner->heap)
        slab_free(object);
    else if (owner->cache)
        slab_cache_free(owner->cache, object);
    else
        slab_pool_free(owner->pool, object);
}

void owner_exercise(struct owner *owner, struct dice *dice)
{
    if (!owner->cache)
        return;
    if (dice_one_in(dice, 8)) {
        slab_cache_shrink(owner->cache);
        return;
    }
    void *objects[BATCH_LIMIT];
    size_t most = clamp_size(256 * KIB / round_up(owner->size, owner->align), 1, BATCH_LIMIT);
    size_t wanted = dice_size(dice, most);
    size_t got = slab_cache_alloc_batch(owner->cache, objects, wanted);
    require(got == wanted || (got < wanted && errno == ENOMEM));
    for (size_t i = 0; i < got; i++)
        check_new_object(owner, objects[i]);
    slab_cache_free_batch(owner->cache, objects, got);
}
