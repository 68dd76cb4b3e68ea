/* What tracers, sandboxes and fake clocks do when preloaded: it wraps libc's calls, and allocates
 * inside them. It wraps malloc too, and finds the next one through dlsym. */
#include <dlfcn.h>
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

#define NEXT(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

void *malloc(size_t size)
{
    static void *(*_Atomic next)(size_t);
    if (!next)
        next = NEXT(malloc);
    return next(size);
}

/* The allocator wraps dlsym, and would be tempted to call these two there. */
int strcmp(const char *a, const char *b)
{
    return NEXT(strcmp)(a, b);
}

int dl_iterate_phdr(int (*visit)(struct dl_phdr_info *, size_t, void *), void *context)
{
    return NEXT(dl_iterate_phdr)(visit, context);
}

/* Too large for any thread's cache, so it takes the allocator's locks. */
static void keep_a_log(void)
{
    free(malloc(1 << 20));
}

void *mmap(void *start, size_t size, int protection, int flags, int fd, off_t offset)
{
    keep_a_log();
    return NEXT(mmap)(start, size, protection, flags, fd, offset);
}

int munmap(void *start, size_t size)
{
    keep_a_log();
    return NEXT(munmap)(start, size);
}

int madvise(void *start, size_t size, int advice)
{
    keep_a_log();
    return NEXT(madvise)(start, size, advice);
}

char *getenv(const char *name)
{
    keep_a_log();
    return NEXT(getenv)(name);
}

int clock_gettime(clockid_t clock, struct timespec *time)
{
    keep_a_log();
    return NEXT(clock_gettime)(clock, time);
}
