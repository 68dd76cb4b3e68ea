/* A library to load with RTLD_DEEPBIND. */
#include <dlfcn.h>
#include <stdlib.h>
#include <unistd.h>

void *allocate(void)
{
    return realloc(calloc(1, 100), 1000);
}

void release(void *block)
{
    free(block);
}

void *find_next(const char *name)
{
    void *volatile found = dlsym(RTLD_NEXT, name); /* a tail call would change whose next it is */
    return found;
}

/* libc defines this too, and would win an ordinary search. */
int getpagesize(void)
{
    return 1;
}

int ask_page_size(void)
{
    int (*volatile own)(void) = getpagesize;
    return own();
}
