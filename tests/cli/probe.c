/* Prints the name of the file whose malloc it has. */
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>

int main(void)
{
    Dl_info origin;
    if (!dladdr((void *)malloc, &origin))
        return 1;
    printf("%s\n", dlsym(RTLD_DEFAULT, "slab_version") ? origin.dli_fname : "not preloaded");
    return 0;
}
