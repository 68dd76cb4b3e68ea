/* Succeeds if its own blocks, and those that libc allocates for it, come from slabmalloc. */
#include <slabmalloc.h>
#include <stdio.h>
#include <stdlib.h>

/* The library has functions of these names inside. */
int os_warn = 1, lock_wait = 1;

int main(void)
{
    void *block = calloc(1, 100);
    FILE *file = fopen("/dev/null", "r");
    bool is_ours = slab_owns(block) && slab_owns(file);
    free(block);
    return is_ours && fclose(file) == 0 && os_warn == lock_wait ? 0 : 1;
}
