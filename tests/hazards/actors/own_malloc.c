/* Brings its own malloc, calloc, realloc and free, as Chromium does, and leaves the rest to libc.
 */
#include "support/require.h"

#include <errno.h>
#include <stdint.h>

enum { BLOCK_SIZE = 8192, BLOCK_COUNT = 64 };

static _Alignas(16) char blocks[BLOCK_COUNT][BLOCK_SIZE];
static int used, resizes, frees;

void *malloc(size_t size)
{
    return size <= BLOCK_SIZE && used < BLOCK_COUNT ? blocks[used++] : NULL;
}

void *calloc(size_t count, size_t size)
{
    return malloc(count * size);
}

void *realloc(void *block, size_t size)
{
    resizes++;
    return !block ? malloc(size) : size <= BLOCK_SIZE ? block : NULL;
}

void free(void *block)
{
    frees += block != NULL;
}

/* Not every glibc has these. */
__attribute__((weak)) void cfree(void *block);
__attribute__((weak)) void free_sized(void *block, size_t size);
__attribute__((weak)) void free_aligned_sized(void *block, size_t align, size_t size);

int main(void)
{
    static void *volatile block;
    volatile size_t too_many = SIZE_MAX;
    block = reallocarray(reallocarray(NULL, 10, 10), 20, 10);
    require(block == blocks[used - 1] && resizes == 2);
    require(!reallocarray(block, too_many, 2) && errno == ENOMEM && resizes == 2);
    cfree(malloc(10));
    free_sized(malloc(10), 10);
    free_aligned_sized(malloc(16), 16, 16);
    require(frees == 3);
    puts("done");
}
