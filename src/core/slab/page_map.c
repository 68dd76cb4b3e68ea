#include "core/slab/page_map.h"

#include "core/slab/classes.h"

static void enter(const char *block, size_t class_index)
{
    POKE(page_map_at(block)->block, (uint16_t)(uintptr_t)block);
    POKE(page_map_at(block)->bin_offset, (uint16_t)class_bin_offset(class_index));
}

void page_map_enter(const struct slab *slab, size_t from)
{
    if (UNLIKELY(PEEK(slab->has_lent_block)))
        return;
    size_t class_index = tag_class(slab_tag(slab));
    size_t size = slab->block_size;
    char *end = slab_block(slab, slab->carved);
    for (char *block = end; block < align_up(end - size + 1, UNIT_SIZE); block += size)
        mark_write(block, mark_secret);

    /* From one unit to the next is `stride`, or a block more. */
    size_t stride = UNIT_SIZE - 1 - (UNIT_SIZE - 1) % size;
    char *block = slab_block(slab, from);
    if (block < end && !PEEK(page_map_at(block)->bin_offset))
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

void page_map_enter_large(const struct slab *slab, size_t class_index)
{
    enter(slab->first, class_index);
}

void page_map_erase(const struct slab *slab)
{
    struct page_map_entry *entry = page_map_at(slab->first);
    struct page_map_entry *last =
        slab_is_large(slab) ? entry : page_map_at(run_end(&slab->run) - 1);
    for (; entry <= last; entry++)
        POKE(entry->bin_offset, 0);
}
