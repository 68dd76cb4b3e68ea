/* The model's caches and pools, which come and go with random options. */
#ifndef SUPPORT_MODEL_OWNERS_H
#define SUPPORT_MODEL_OWNERS_H

#include "support/dice.h"

#include <pthread.h>
#include <slabmalloc.h>

struct owner {
    pthread_rwlock_t lock; /* shared to use it; exclusive to replace it, or if single-threaded */
    _Atomic bool is_single_thread;
    uint64_t generation; /* counts destructions */
    slab_cache_t *cache; /* at most one of these two */
    slab_pool_t *pool;
    void *lent;
    size_t size, align; /* for a pool, the largest size */
    bool has_limit, has_constructor;
    _Atomic size_t live, constructed;
};

/* Returns false if another thread is in the way. */
bool owner_enter(struct owner *owner, bool is_exclusive);
void owner_leave(struct owner *owner);

/* These two need it exclusively. Creation may fail for lack of memory. */
bool owner_create(struct owner *owner, struct dice *dice);
void owner_destroy(struct owner *owner);

/* Stores the object's size. NULL if it was refused. */
void *owner_alloc(struct owner *owner, struct dice *dice, size_t *size);
void owner_free(struct owner *owner, void *object, bool by_slab_free);

/* Takes a batch from a cache and gives it back, or shrinks it. */
void owner_exercise(struct owner *owner, struct dice *dice);

#endif
