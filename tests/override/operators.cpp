// Every form of C++'s new and delete reaches the allocator, and fails as the standard says.
#include "override/running_out.h"
#include "support/require.h"

#include <cstdint>
#include <new>
#include <slabmalloc.h>

namespace
{

constexpr std::size_t size = 1 << 20; // too large to be cached, so its release shows at once

void every_form_allocates_and_releases()
{
    for (const form &form : forms) {
        void *block = form.allocate(size);
        require(slab_owns(block) && slab_usable_size(block) >= size);
        const volatile auto address = reinterpret_cast<std::uintptr_t>(block);
        require(address % (form.is_aligned ? std::size_t(align) : 16) == 0);
        form.release(block, size);
        slab_trim();
        require(!slab_owns(reinterpret_cast<void *>(address)));
    }
}

void small_and_empty_blocks_are_distinct_and_aligned()
{
    for (const form &form : forms) {
        for (std::size_t bytes = 0; bytes < 2000; bytes += 25) {
            void *first = form.allocate(bytes);
            void *second = form.allocate(bytes);
            require(first && second && first != second && slab_usable_size(second) >= bytes);
            const volatile auto address = reinterpret_cast<std::uintptr_t>(second);
            require(address % (form.is_aligned ? std::size_t(align) : 16) == 0);
            form.release(first, bytes);
            form.release(second, bytes);
        }
        form.release(nullptr, 0);
    }
}

void the_new_handler_is_called_until_it_has_made_room()
{
    static int calls;
    std::set_new_handler([] {
        if (++calls == 3)
            slab_option_set("limit", "none");
    });
    for (const form &form : forms) {
        calls = 0;
        require(slab_option_set("limit", "32M") == 0);
        form.release(form.allocate(64 * size), 64 * size);
        require(calls == 3);
    }
}

} // namespace

int main()
{
    every_form_allocates_and_releases();
    small_and_empty_blocks_are_distinct_and_aligned();
    running_out_goes_as_the_standard_says();
    the_new_handler_is_called_until_it_has_made_room();
}
