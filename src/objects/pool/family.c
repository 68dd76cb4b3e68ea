#include "objects/pool/family.h"

#include <math.h>

#define DEFAULT_MIN_SIZE ((size_t)16)
#define DEFAULT_MAX_SIZE (1 * MIB)
#define DEFAULT_FACTOR 1.25
#define MAX_SIZE_LIMIT (1 * GIB) /* offsets in a slab must fit 32 bits */
#define ALIGN_LIMIT (64 * KIB)

size_t family_search(const struct family *family, size_t size)
{
    size_t low = 0;
    for (size_t span = family->count; span > 1; span -= span / 2)
        low += family->sizes[low + span / 2 - 1] < size ? span / 2 : 0;
    return low;
}

static bool add_classes(struct family *family, size_t size, double factor)
{
    while ((double)size <= (double)family->max_size / factor) {
        size = round_up(size, family->align);
        if (size >= family->max_size)
            break;
        if (family->count == ZONE_CLASS_LIMIT - 1)
            return false;
        family->sizes[family->count++] = (uint32_t)size;
        size = max_size((size_t)((double)size * factor), size + family->align);
    }
    family->sizes[family->count++] = (uint32_t)family->max_size;
    return true;
}

bool family_init(struct family *family, const slab_pool_options_t *options)
{
    double factor = options->growth_factor == 0 ? DEFAULT_FACTOR : options->growth_factor;
    size_t slab_size = options->slab_size ? options->slab_size : DEFAULT_MAX_SIZE;
    family->max_size =
        options->max_size ? options->max_size : min_size(slab_size, DEFAULT_MAX_SIZE);
    family->align = options->align ? options->align : MALLOC_ALIGN;
    family->count = 0;
    size_t smallest =
        options->min_size ? options->min_size : min_size(DEFAULT_MIN_SIZE, family->max_size);
    if (!isfinite(factor) || factor <= 1 || smallest > family->max_size ||
        family->max_size > MAX_SIZE_LIMIT || !is_power_of_two(family->align) ||
        family->align < FAMILY_GRAIN || family->align > ALIGN_LIMIT ||
        !add_classes(family, smallest, factor))
        return false;
    for (size_t i = 0; i < COUNT(family->table); i++)
        family->table[i] = (uint8_t)family_search(family, i * FAMILY_GRAIN);
    return true;
}
