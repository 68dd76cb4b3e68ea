#include "heap/large.h"

#include "options/options.h"
#include "pages/pages.h"

size_t large_threshold(void)
{
    return min_size(option_get(OPTION_LARGE_THRESHOLD), CLASS_SIZE_LIMIT);
}

/* Rounding up to a class pays only if the block will pass through a bin. A class gets a bin once
 * the thread has freed a block of about that size. */
static size_t run_size_for(const struct thread *thread, size_t size)
{
    bool is_binned = size <= CLASS_SIZE_LIMIT && thread->bins[class_of(size)].capacity;
    return round_up(is_binned ? class_size(class_of(size)) : max_size(size, 1), UNIT_SIZE);
}

static void *publish(const struct thread *thread, struct slab *slab)
{
    size_t size = run_size(&slab->run);
    bool has_class = size <= CLASS_SIZE_LIMIT && size == class_size(class_of(size)) &&
                     slab->run.state == RUN_TAKEN && thread_is_attached(thread);
    slab->first = slab->run.start;
    slab_set_tag(slab, has_class ? (thread->key ^ cookie_secret) | class_of(size) * TAG_CLASS_STEP
                                 : TAG_CLASSLESS);
    return slab->first;
}

void *large_alloc(const struct thread *thread, const struct run_request *request)
{
    if (request->size > RUN_SIZE_LIMIT || request->align > RUN_SIZE_LIMIT)
        return NULL;
    struct slab *slab = (struct slab *)pages_alloc(&(struct run_request){
        run_size_for(thread, request->size), request->align, request->use, request->zeroed});
    if (!slab)
        return NULL;
    /* These make slab_has_block_at true of offset 0 alone. */
    slab->reciprocal = 1;
    POKE(slab->bound, 1);
    slab->block_size = 0;
    POKE(slab->shelf, NULL);
    /* An earlier block at this address may have left its mark. */
    if (slab->run.state == RUN_TAKEN && !request->zeroed)
        mark_write(slab->run.start, 0);
    return publish(thread, slab);
}

void *large_resize(const struct thread *thread, struct slab *slab, size_t size)
{
    if (size > RUN_SIZE_LIMIT || !pages_resize(&slab->run, run_size_for(thread, size)))
        return NULL;
    return publish(thread, slab);
}
