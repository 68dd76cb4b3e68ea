/* Small tools for the store, which sees only the allocator's public headers. */
#ifndef STORE_COMMON_H
#define STORE_COMMON_H

#include <errno.h>
#include <pthread.h>
#include <slabmalloc/store.h>
#include <stdatomic.h>

enum { LINE_SIZE = 64 };

/* For a word whose readers hold a lock that orders it, or can live with an old value. */
#define READ_RELAXED(word) atomic_load_explicit(&(word), memory_order_relaxed)
#define WRITE_RELAXED(word, value) atomic_store_explicit(&(word), value, memory_order_relaxed)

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
static inline int status_of(int error)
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

static inline bool is_unset(const uint64_t *reserved, size_t bytes)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < bytes / sizeof *reserved; i++)
        bits |= reserved[i];
    return bits == 0;
}

#endif
