// Every form reaches what replacements.cpp defines, in this program or in a library of it.
#include "override/cxx/replacements.h"
#include "override/every_form.h"
#include "support/require.h"

#include <slabmalloc.h>

int main()
{
    for (const form &form : forms) {
        long allocations = own_allocations;
        long releases = own_releases;
        void *block = form.allocate(100);
        require(block && !slab_owns(block) && own_allocations == allocations + 1);
        form.release(block, 100);
        require(own_releases == releases + 1);
        try {
            require(!form.allocate(std::size_t(1) << 60) && form.is_nothrow);
        } catch (const std::bad_alloc &) {
            require(!form.is_nothrow);
        }
    }
}
