#include "store/chunks.h"

void chunks_return(slab_store_t *store, struct item *chunk)
{
    POKE(chunk->holds, 0);
    chunk->chain = PEEK(store->returned);
    while (!atomic_compare_exchange_weak(&store->returned, &chunk->chain, chunk))
        ;
}

bool chunks_collect(slab_store_t *store)
{
    if (!PEEK(store->returned))
        return false;
    chunks_free_stack(store, atomic_exchange(&store->returned, NULL));
    return true;
}

void chunks_try_to_collect(slab_store_t *store)
{
    if (!PEEK(store->returned) || pthread_mutex_trylock(&store->pool_lock) != 0)
        return;
    int saved_errno = errno;
    chunks_collect(store);
    errno = saved_errno;
    pthread_mutex_unlock(&store->pool_lock);
}

static void set_slabs(slab_store_t *store, struct size_class *class, size_t slabs)
{
    store->class_bytes += (slabs - PEEK(class->slabs)) * class->slab_size;
    POKE(class->slabs, slabs);
}

struct item *chunks_alloc(slab_store_t *store, struct size_class *class)
{
    struct item *chunk = slab_pool_alloc(store->pool, class->chunk_size);
    if (!chunk)
        return NULL;
    /* The pool fills the slabs that a class has before it adds one. */
    size_t slabs = PEEK(class->slabs);
    if (class->chunks++ == slabs * class->chunks_per_slab)
        set_slabs(store, class, slabs + 1);
    POKE(chunk->holds, PIN);
    item_lay_out(chunk, (struct key){0}, class->chunk_size - sizeof *chunk);
    return chunk;
}

struct item *chunks_alloc_in_new_slab(slab_store_t *store, struct size_class *class)
{
    size_t slabs = PEEK(class->slabs);
    struct item *unwanted = NULL;
    struct item *chunk;
    while ((chunk = chunks_alloc(store, class)) && PEEK(class->slabs) == slabs)
        stack_push(&unwanted, chunk);
    chunks_free_stack(store, unwanted);
    return chunk;
}

void chunks_free(slab_store_t *store, struct item *chunk)
{
    struct size_class *class = store_class_of(store, chunk);
    POKE(chunk->holds, 0);
    slab_pool_free(store->pool, chunk);
    class->chunks--;
    POKE_IF_CHANGED(class->is_full, false);
    if (!chunks_could_spare_slab(class))
        return;
    slab_class_stats_t stats;
    slab_pool_class_stats(store->pool, class->index, &stats);
    set_slabs(store, class, stats.slabs);
    for (size_t i = 0; i < store->class_count; i++)
        POKE_IF_CHANGED(store->classes[i].is_full, false);
}

void chunks_free_stack(slab_store_t *store, struct item *stack)
{
    for (struct item *chunk; (chunk = stack_pop(&stack));)
        chunks_free(store, chunk);
}
