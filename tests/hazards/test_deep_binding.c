/* RTLD_DEEPBIND gives a library libc's malloc. This checks what docs/limits.md says of that. */
#include "hazards/actors.h"

#include <slabmalloc.h>
#include <stdlib.h>

static void *allocate_in(const char *path)
{
    return ((void *(*)(void))dlsym(load_library(path, RTLD_DEEPBIND), "allocate"))();
}

TEST(a_block_from_a_deeply_bound_library_is_reported_as_foreign)
{
    void *block = allocate_in(ACTOR("libtls.so"));
    assert_false(slab_owns(block));
    assert_aborts("free of foreign pointer", free(block));
}

TEST(a_deeply_bound_library_that_links_the_allocator_shares_the_heap)
{
    void *block = allocate_in(ACTOR("libtls_on_slabmalloc.so"));
    assert_true(slab_owns(block));
    free(block);
}
