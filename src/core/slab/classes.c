#include "core/slab/classes.h"

uint16_t class_table[CLASS_TABLE_LIMIT / MALLOC_ALIGN + 1];
uint8_t aligned_class_table[PLAIN_CLASS_COUNT];

static const uint16_t aligned_sizes[ALIGNED_CLASS_COUNT] = {
    128, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 6144, 8192, 12288, 16384,
};

void classes_init(void)
{
    for (size_t i = 0; i < COUNT(class_table); i++)
        class_table[i] = (uint16_t)class_bin_offset(class_of(i * MALLOC_ALIGN));
    for (size_t plain = 0, aligned = PLAIN_CLASS_COUNT; aligned < CLASS_COUNT; plain++) {
        aligned_class_table[plain] = (uint8_t)aligned;
        aligned += class_size(plain) == class_size(aligned);
    }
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
