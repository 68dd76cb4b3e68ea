/* The model's caches, pools and heaps, which come and go with random options. */
#ifndef SUPPORT_MODEL_OWNERS_H
#define SUPPORT_MODEL_OWNERS_H

#include "support/dice.h"

#include <pthread.h>
#include <slabmalloc.h>

struct owner {
    pthread_rwlock_t lock; /* shared to use it; exclusive to replace it, or if single-threaded */
    _Atomic bool is_single_thread;
    uint64_t generation; /* counts destructions and resets */
    slab_cache_t *cache; /* at most one of these three */
    slab_pool_t *pool;
    slab_heap_t *heap;
    void *lent;          /* to the pool */
    slab_heap_t *lender; /* where that comes from, unless it is malloc's */
    size_t size, align;  /* for a pool or a heap, the largest size */
    bool has_limit, has_constructor;
    _Atomic size_t live, constructed;
};

/* In a forked child, objects that another thread was destructing are lost. */
extern bool owner_is_in_child;

static inline bool owner_exists(const struct owner *owner)
{
    return owner->cache || owner->pool || owner->heap;
}

/* Returns false if another thread is in the way. */
bool owner_enter(struct owner *owner, bool is_exclusive);
void owner_leave(struct owner *owner);

/* These three need it exclusively. Creation may fail for lack of memory. */
bool owner_create(struct owner *owner, struct dice *dice);
void owner_destroy(struct owner *owner);
void owner_reset(struct owner *owner);

/* Stores the object's size. NULL if it was refused. */
void *owner_alloc(struct owner *owner, struct dice *dice, size_t *size);
void owner_free(struct owner *owner, void *object, bool by_slab_free);

/* Takes a batch from a cache and gives it back, or shrinks it. */
void owner_exercise(struct owner *owner, struct dice *dice);

#endif
