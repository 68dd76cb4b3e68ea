/* The store's dealings with its pool.
 *
 * A thread that has a chunk to free may not wait for the gate: it may hold a shard's lock, or be in
 * a cache's callback under an allocation of the gate's holder. So it pushes the chunk on the stack
 * `returned`, all of which is freed by whoever has the gate next. */
#ifndef STORE_CHUNKS_H
#define STORE_CHUNKS_H

#include "store/store.h"

/* ---- From any thread, under any lock ---- */

void chunks_return(slab_store_t *store, struct item *chunk);

/* Frees what has been returned, unless the gate is taken. */
void chunks_try_to_collect(slab_store_t *store);

/* ---- With the gate locked ---- */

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
    return class->chunks + class->chunks_per_slab <=
           READ_RELAXED(class->slabs) * class->chunks_per_slab;
}

/* In slabs that nobody has. */
static inline size_t chunks_free_bytes(const slab_store_t *store)
{
    return store->capacity - store->class_bytes - READ_RELAXED(store->index_bytes);
}

#endif
