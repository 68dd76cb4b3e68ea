/* Small tools for the store. It is a library of its own, so of the allocator it may use only the
 * public calls, and what is inline in base/. */
#ifndef STORE_COMMON_H
#define STORE_COMMON_H

#include "base/base.h"

#include <errno.h>
#include <pthread.h>
#include <slabmalloc/store.h>

/* Spares the readers of a word a cache miss when it keeps its value. */
#define POKE_IF_CHANGED(word, value) (PEEK(word) == (value) ? (void)0 : POKE(word, value))

/* Starts to fetch cache lines that are about to be written, so that the misses overlap. On x86,
 * compilers do not emit this instruction by default. */
static inline void prefetch_lines(const void *start, size_t size)
{
    for (const char *line = start; line < (const char *)start + size; line += CACHE_LINE) {
#ifdef __x86_64__
        __asm__("prefetchw %0" : : "m"(*line));
#else
        __builtin_prefetch(line, 1);
#endif
    }
}

/* A lock is held for less time than it takes to sleep, so it spins first where libc can do that. */
static inline void mutex_init(pthread_mutex_t *mutex)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
#ifdef PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP
    pthread_mutexattr_settype(&attributes, PTHREAD_MUTEX_ADAPTIVE_NP);
#endif
    pthread_mutex_init(mutex, &attributes);
    pthread_mutexattr_destroy(&attributes);
}

/* What a public call returns for an error number, which is 0 for success. */
static inline int store_status(int error)
{
    if (error)
        errno = error;
    return error ? -1 : 0;
}

static inline void *null_with(int error)
{
    errno = error;
    return NULL;
}

#endif
