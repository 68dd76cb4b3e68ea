/* The page map: what `free` needs of a slab's header, copied to each unit in which a carved block
 * of malloc's starts. Wherever an entry is empty or in doubt, the header and its cookie decide.
 *
 * An entry gives the offset of the class's bin in any thread, and the low bits of the first block
 * that starts in the unit. It does not say how many blocks are carved. So uncarved blocks in a unit
 * that has an entry are given marks, which sends a free of one to the slow path. */
#ifndef CORE_SLAB_PAGE_MAP_H
#define CORE_SLAB_PAGE_MAP_H

#include "core/slab/slab.h"

/* Enters the carved blocks from number `from` on. */
void page_map_enter(const struct slab *slab, size_t from);
void page_map_enter_large(const struct slab *slab, size_t class_index);

/* Sends every free in the slab, or of the large block, to its header. */
void page_map_erase(const struct slab *slab);

/* The address is in a segment. */
ALWAYS_INLINE struct page_map_entry *page_map_at(const void *address)
{
    char *shifted =
        (char *)segment_around(address) + segment_unit_of(address) * sizeof(struct page_map_entry);
    KEEP_IN_REGISTER(shifted);
    return (struct page_map_entry *)(shifted + offsetof(struct segment, page_map));
}

/* As slab_has_block_at. An offset that is a multiple of the size maps to less than the reciprocal;
 * none does if that is 0. */
ALWAYS_INLINE bool page_map_has_block_at(const struct page_map_entry *entry, uint64_t reciprocal,
                                         const void *address)
{
    int16_t offset = (int16_t)((uintptr_t)address - GLANCE(entry->block));
    return (uint64_t)offset * reciprocal < reciprocal;
}

#endif
