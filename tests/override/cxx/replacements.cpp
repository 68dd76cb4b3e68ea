// Replaces the least that a program can: the simplest operators, or with REPLACE_MALLOC what they
// are built on. It counts its calls, and its blocks are not the allocator's.
#include "override/cxx/replacements.h"

#include <new>

long own_allocations, own_releases;

namespace
{

void *take(std::size_t size, std::size_t align) noexcept
{
    static std::size_t used;
    alignas(4096) static char room[1 << 20];
    std::size_t start = (used + align) & ~(align - 1);
    if (start > sizeof room || size > sizeof room - start)
        return nullptr;
    used = start + size;
    own_allocations++;
    return room + start;
}

} // namespace

#ifdef REPLACE_MALLOC

extern "C" void *malloc(std::size_t size)
{
    return take(size, 16);
}

extern "C" void *aligned_alloc(std::size_t align, std::size_t size)
{
    return take(size, align);
}

extern "C" void free(void *)
{
    own_releases++;
}

#else

void *operator new(std::size_t size, std::align_val_t align)
{
    void *block = take(size, std::size_t(align));
    return block ? block : throw std::bad_alloc();
}

void *operator new(std::size_t size)
{
    return operator new(size, std::align_val_t(16));
}

void operator delete(void *) noexcept
{
    own_releases++;
}

void operator delete(void *, std::align_val_t) noexcept
{
    own_releases++;
}

#endif
