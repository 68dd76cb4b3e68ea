/* Loads each plugin that it is given with RTLD_LOCAL, and then runs them all. */
#include "support/require.h"

#include <dlfcn.h>
#include <string.h>

int main(int count, char **arguments)
{
    Dl_info info;
    require(dladdr(dlsym(RTLD_DEFAULT, "_Znwm"), &info) && strstr(info.dli_fname, "slabmalloc"));
    require(!dlsym(RTLD_DEFAULT, "__cxa_throw"));
    for (int i = 1; i < count; i++)
        require(dlopen(arguments[i], RTLD_NOW | RTLD_LOCAL));
    for (int i = 1; i < count; i++)
        ((void (*)(void))dlsym(dlopen(arguments[i], RTLD_NOW), "run"))();
}
