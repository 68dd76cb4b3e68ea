/* The store's dealings with its pool.
 *
 * A thread that has a chunk to free must not wait for the pool's lock. It may hold a shard's lock,
 * which comes later in the order; or it may hold the pool's lock already, and be in a cache's
 * callback. So it pushes the chunk on the stack `returned`, which the lock's next holder frees. */
#ifndef STORE_CHUNKS_H
#define STORE_CHUNKS_H

#include "store/store.h"

/* ---- From any thread, under any lock ---- */

void chunks_return(slab_store_t *store, struct item *chunk);

/* Frees what has been returned, unless the pool's lock is taken. */
void chunks_try_to_collect(slab_store_t *store);

/* ---- With the pool's lock held ---- */

/* Frees what has been returned, and says whether there was any. */
bool chunks_collect(slab_store_t *store);

/* A chunk with one PIN, or NULL. */
struct item *chunks_alloc(slab_store_t *store, struct size_class *class);

/* As that, but the first chunk of a slab that the class did not have. */
struct item *chunks_alloc_in_new_slab(slab_store_t *store, struct size_class *class);

void chunks_free(slab_store_t *store, struct item *chunk);
void chunks_free_stack(slab_store_t *store, struct item *stack);

/* Whether the class's chunks would fit in one slab fewer. */
static inline bool chunks_could_spare_slab(const struct size_class *class)
{
    return class->chunks + class->chunks_per_slab <= PEEK(class->slabs) * class->chunks_per_slab;
}

/* The bytes of the slabs that neither a class nor the index has. */
static inline size_t chunks_free_bytes(const slab_store_t *store)
{
    return store->capacity - store->class_bytes - PEEK(store->index_bytes);
}

#endif
