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

/* Spares the readers of a word a cache miss when it keeps its value. */
#define UPDATE_RELAXED(word, value) \
    (READ_RELAXED(word) == (value) ? (void)0 : WRITE_RELAXED(word, value))

/* For a word that only the holder of a lock writes, and others may read. */
#define ADD_RELAXED(word, amount) WRITE_RELAXED(word, READ_RELAXED(word) + (amount))

/* Starts to fetch lines that are about to be written. Those that another core has then come side by
 * side, and not one after another. x86's compilers use the instruction only when told to. */
static inline void prefetch_lines(const void *start, size_t size)
{
    for (const char *line = start; line < (const char *)start + size; line += LINE_SIZE) {
#ifdef __x86_64__
        __asm__("prefetchw %0" : : "m"(*line));
#else
        __builtin_prefetch(line, 1);
#endif
    }
}

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

static inline unsigned floor_log2(size_t value)
{
    return 63 - (unsigned)__builtin_clzll(value);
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

static inline bool is_unset(const uint64_t *reserved, size_t bytes)
{
    uint64_t bits = 0;
    for (size_t i = 0; i < bytes / sizeof *reserved; i++)
        bits |= reserved[i];
    return bits == 0;
}

#endif
