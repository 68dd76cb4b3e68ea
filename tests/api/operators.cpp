// Every form of C++'s new and delete reaches the allocator, and fails as the standard says.
#include "support/require.h"

#include <cstdint>
#include <new>
#include <slabmalloc.h>

// Older versions of clang do not declare these by default.
#ifndef __cpp_sized_deallocation
// NOLINTBEGIN(cert-dcl54-cpp)
void operator delete(void *, std::size_t) noexcept;
void operator delete[](void *, std::size_t) noexcept;
void operator delete(void *, std::size_t, std::align_val_t) noexcept;
void operator delete[](void *, std::size_t, std::align_val_t) noexcept;
// NOLINTEND(cert-dcl54-cpp)
#endif

namespace
{

constexpr std::size_t size = 1 << 20; // too large to be cached, so its release shows at once
constexpr std::size_t too_much = 64 << 20;
constexpr std::align_val_t align{4096};

template <typename Release> void check(void *block, std::size_t alignment, Release release)
{
    require(slab_owns(block) && slab_usable_size(block) >= size);
    require(reinterpret_cast<std::uintptr_t>(block) % alignment == 0);
    const volatile auto address = reinterpret_cast<std::uintptr_t>(block);
    release(block);
    slab_trim();
    // NOLINTNEXTLINE(clang-analyzer-cplusplus.NewDelete): only the address is used
    require(!slab_owns(reinterpret_cast<void *>(address)));
}

void every_form_allocates_and_releases()
{
    using std::nothrow;
    check(operator new(size), 16, [](void *p) { operator delete(p); });
    check(operator new(size), 16, [](void *p) { operator delete(p, size); });
    check(operator new(size, nothrow), 16, [](void *p) { operator delete(p, nothrow); });
    check(operator new[](size), 16, [](void *p) { operator delete[](p); });
    check(operator new[](size), 16, [](void *p) { operator delete[](p, size); });
    check(operator new[](size, nothrow), 16, [](void *p) { operator delete[](p, nothrow); });
    check(operator new(size, align), 4096, [](void *p) { operator delete(p, align); });
    check(operator new(size, align), 4096, [](void *p) { operator delete(p, size, align); });
    check(operator new(size, align, nothrow), 4096,
          [](void *p) { operator delete(p, align, nothrow); });
    check(operator new[](size, align), 4096, [](void *p) { operator delete[](p, align); });
    check(operator new[](size, align), 4096, [](void *p) { operator delete[](p, size, align); });
    check(operator new[](size, align, nothrow), 4096,
          [](void *p) { operator delete[](p, align, nothrow); });
}

template <typename Allocate> bool throws_bad_alloc(Allocate allocate)
{
    try {
        [[maybe_unused]] static void *volatile block;
        block = allocate();
    } catch (const std::bad_alloc &) {
        return true;
    }
    return false;
}

void running_out_throws_or_gives_null()
{
    require(throws_bad_alloc([] { return operator new(too_much); }));
    require(throws_bad_alloc([] { return operator new[](too_much); }));
    require(throws_bad_alloc([] { return operator new(too_much, align); }));
    require(throws_bad_alloc([] { return operator new[](too_much, align); }));
    require(!operator new(too_much, std::nothrow));
    require(!operator new[](too_much, align, std::nothrow));
}

void the_new_handler_is_called_until_it_has_made_room()
{
    static int calls;
    std::set_new_handler([] {
        if (++calls == 3)
            slab_option_set("limit", "none");
    });
    operator delete(operator new(too_much));
    require(calls == 3);
}

} // namespace

int main()
{
    require(slab_option_set("limit", "32M") == 0);
    every_form_allocates_and_releases();
    running_out_throws_or_gives_null();
    the_new_handler_is_called_until_it_has_made_room();
}
