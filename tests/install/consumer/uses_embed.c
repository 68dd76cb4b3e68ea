/* Succeeds if it has slabmalloc beside libc's malloc. */
#include <slabmalloc.h>
#include <stdlib.h>

/* The library has functions of these names inside. */
int os_warn = 1, lock_wait = 1;

int main(void)
{
    void *ours = slab_calloc(1, 100);
    void *theirs = calloc(1, 100);
    bool are_apart = slab_owns(ours) && theirs && !slab_owns(theirs);
    slab_free(ours);
    free(theirs);
    return are_apart && os_warn == lock_wait ? 0 : 1;
}
