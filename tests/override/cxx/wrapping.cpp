// Wraps operator new[] and operator new, as a tracer does: each calls the next of its name.
#include "support/require.h"

#include <dlfcn.h>
#include <new>
#include <slabmalloc.h>

static int array_calls, object_calls;

static void *call_next(const char *name, std::size_t size)
{
    return reinterpret_cast<void *(*)(std::size_t)>(dlsym(RTLD_NEXT, name))(size);
}

// NOLINTBEGIN(cert-dcl54-cpp): delete is left to the allocator
void *operator new[](std::size_t size)
{
    array_calls++;
    return call_next("_Znam", size);
}

void *operator new(std::size_t size)
{
    object_calls++;
    return call_next("_Znwm", size);
}
// NOLINTEND(cert-dcl54-cpp)

int main()
{
    void *block = operator new[](10, std::nothrow);
    require(slab_owns(block) && array_calls == 1 && object_calls == 1);
    operator delete[](block);
}
