#include "slab/classes.h"

uint8_t class_table[CLASS_TABLE_LIMIT / MALLOC_ALIGN + 1];

static const uint16_t aligned_sizes[ALIGNED_CLASS_COUNT] = {
    128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192, 12288, 16384,
};

void classes_init(void)
{
    for (size_t i = 0; i < COUNT(class_table); i++)
        class_table[i] = (uint8_t)class_of(i * MALLOC_ALIGN);
}

size_t class_size(size_t index)
{
    return index < PLAIN_CLASS_COUNT ? log_step_start(index + 1) * MALLOC_ALIGN
                                     : aligned_sizes[index - PLAIN_CLASS_COUNT];
}

size_t class_align(size_t index)
{
    size_t natural = (size_t)1 << lowest_bit(class_size(index));
    return min_size(natural, index < PLAIN_CLASS_COUNT ? CACHE_LINE : CLASS_ALIGN_LIMIT);
}

size_t class_of_aligned(size_t size, size_t align)
{
    if (size > CLASS_SIZE_LIMIT || align > CLASS_ALIGN_LIMIT)
        return NO_CLASS;
    size = round_up(max_size(size, 1), align);
    if (align <= CACHE_LINE)
        return class_of(size); /* a class is as aligned as any size that it serves */
    for (size_t i = 0; i < ALIGNED_CLASS_COUNT; i++)
        if (aligned_sizes[i] >= size && (aligned_sizes[i] & (align - 1)) == 0)
            return PLAIN_CLASS_COUNT + i;
    return NO_CLASS;
}
