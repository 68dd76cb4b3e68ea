#include "support/crowd.h"

#include "support/memory.h"
#include "support/require.h"

#include <slabmalloc.h>
#include <sys/mman.h>

struct crowd crowd_plan(size_t size, size_t bytes)
{
    size_t count = max_size(bytes / size, 1);
    char **blocks = mmap(NULL, count * sizeof *blocks, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    require(blocks != MAP_FAILED);
    return (struct crowd){size, count, blocks};
}

struct crowd crowd_make(size_t size, size_t bytes)
{
    struct crowd crowd = crowd_plan(size, bytes);
    crowd_fill(&crowd);
    return crowd;
}

size_t crowd_try_fill(struct crowd *crowd)
{
    for (size_t i = 0; i < crowd->count; i++) {
        if (crowd->blocks[i])
            continue;
        char *block = crowd->blocks[i] = slab_malloc(crowd->size);
        if (!block)
            return i * crowd->size;
        for (size_t at = 0; at < crowd->size; at += 4 * KIB)
            block[at] = 1;
        pattern_write(block, crowd->size, i);
    }
    return crowd->count * crowd->size;
}

void crowd_fill(void *context)
{
    struct crowd *crowd = context;
    require(crowd_try_fill(crowd) == crowd->count * crowd->size);
}

static void free_one(struct crowd *crowd, size_t index)
{
    char *block = crowd->blocks[index];
    require(!block || pattern_holds(block, crowd->size, crowd->size, index));
    slab_free(block);
    crowd->blocks[index] = NULL;
}

void crowd_free(void *context)
{
    struct crowd *crowd = context;
    for (size_t i = 0; i < crowd->count; i++)
        free_one(crowd, i);
}

void crowd_thin(struct crowd *crowd, size_t nth)
{
    for (size_t i = 0; i < crowd->count; i++)
        if (i % nth)
            free_one(crowd, i);
}
