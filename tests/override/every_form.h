// Every form of operator delete, each with a form of operator new that suits it.
#ifndef API_EVERY_FORM_H
#define API_EVERY_FORM_H

#include <new>

// Older versions of clang do not declare these by default.
#ifndef __cpp_sized_deallocation
// NOLINTBEGIN(cert-dcl54-cpp)
void operator delete(void *, std::size_t) noexcept;
void operator delete[](void *, std::size_t) noexcept;
void operator delete(void *, std::size_t, std::align_val_t) noexcept;
void operator delete[](void *, std::size_t, std::align_val_t) noexcept;
// NOLINTEND(cert-dcl54-cpp)
#endif

constexpr std::align_val_t align{4096};

struct form {
    bool is_aligned, is_nothrow;
    void *(*allocate)(std::size_t);
    void (*release)(void *, std::size_t);
};

#define FORM(is_aligned, is_nothrow, allocation, release)                 \
    {                                                                     \
        is_aligned, is_nothrow, [](std::size_t n) { return allocation; }, \
            [](void *p, [[maybe_unused]] std::size_t n) { release; }      \
    }

const form forms[] = {
    FORM(false, false, operator new(n), operator delete(p)),
    FORM(false, false, operator new(n), operator delete(p, n)),
    FORM(false, true, operator new(n, std::nothrow), operator delete(p, std::nothrow)),
    FORM(true, false, operator new(n, align), operator delete(p, align)),
    FORM(true, false, operator new(n, align), operator delete(p, n, align)),
    FORM(true, true, operator new(n, align, std::nothrow), operator delete(p, align, std::nothrow)),
    FORM(false, false, operator new[](n), operator delete[](p)),
    FORM(false, false, operator new[](n), operator delete[](p, n)),
    FORM(false, true, operator new[](n, std::nothrow), operator delete[](p, std::nothrow)),
    FORM(true, false, operator new[](n, align), operator delete[](p, align)),
    FORM(true, false, operator new[](n, align), operator delete[](p, n, align)),
    FORM(true,
         true, operator new[](n, align, std::nothrow), operator delete[](p, align, std::nothrow)),
};

#endif
