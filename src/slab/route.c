#include "slab/route.h"

#include "slab/classes.h"

static void enter(const char *block, size_t class_index)
{
    POKE(route_at(block)->block, (uint16_t)(uintptr_t)block);
    POKE(route_at(block)->bin_offset, (uint16_t)class_bin_offset(class_index));
}

void route_enter(const struct slab *slab, size_t from)
{
    size_t class_index = tag_class(slab_tag(slab));
    size_t size = slab->block_size;
    char *end = slab_block(slab, slab->carved);
    for (char *block = end; block < align_up(end - size + 1, UNIT_SIZE); block += size)
        mark_write(block, mark_secret);

    /* From one unit to the next is `stride`, or a block more. */
    size_t stride = UNIT_SIZE - 1 - (UNIT_SIZE - 1) % size;
    char *block = slab_block(slab, from);
    if (block < end && !PEEK(route_at(block)->bin_offset))
        enter(block, class_index);
    char *unit_end = align_up(block + 1, UNIT_SIZE);
    block = slab_block(slab, slab_index_of(slab, unit_end - 1) + 1);
    while (block < end) {
        enter(block, class_index);
        unit_end = align_up(block + 1, UNIT_SIZE);
        block += stride;
        block += block < unit_end ? size : 0;
    }
}

void route_enter_large(const struct slab *slab, size_t class_index)
{
    enter(slab->first, class_index);
}

void route_erase(const struct slab *slab)
{
    struct route *route = route_at(slab->first);
    struct route *last = slab_is_large(slab) ? route : route_at(run_end(&slab->run) - 1);
    for (; route <= last; route++)
        POKE(route->bin_offset, 0);
}
