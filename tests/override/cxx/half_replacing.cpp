// Replaces operator new with a call of malloc and leaves operator delete alone, as programs do that
// only count or fail their allocations.
#include "override/every_form.h"

#include <cstdlib>

void *operator new(std::size_t size) // NOLINT(cert-dcl54-cpp)
{
    void *block = std::malloc(size + 8);
    return block ? block : throw std::bad_alloc();
}

int main()
{
    for (const form &form : forms)
        form.release(form.allocate(100), 100);
}
