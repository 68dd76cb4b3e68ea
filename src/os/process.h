/* The process and its threads: randomness, identity. No call allocates or changes errno. */
#ifndef OS_PROCESS_H
#define OS_PROCESS_H

#include "os/clock.h"

/* A library that is loaded late may find no static TLS left, so the embed library takes none. */
#ifdef SLAB_EMBED
#define THREAD_LOCAL _Thread_local
#else
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))
#endif

/* Asks for a cache line in order to write to it. Any address will do. */
ALWAYS_INLINE void prefetch_for_write(uintptr_t address)
{
#ifdef __x86_64__
    /* Compilers leave this out for the sake of old processors, which ignore it. */
    __asm__ volatile("prefetchw (%0)" : : "r"(address));
#else
    __builtin_prefetch((void *)address, 1);
#endif
}

/* Never the same twice in a process. Only the first call, at start-up, asks the kernel. */
uint64_t os_random(void);

/* Reads the start of a small file as a string, which is empty on failure. */
void os_read_file(const char *path, char *text, size_t size);

/* An environment variable; NULL if it is unset or the program is setuid or setgid. */
const char *os_environment(const char *name);

/* For a constructor that may run before libc's own: `variables` is its third argument. */
void os_adopt_environment(char **variables);

/* glibc's fork locks the list of streams after the fork handlers have run, and a thread may hold
 * that lock while it waits for one that is in malloc. So the handlers take it first. */
void os_lock_streams(void);
void os_unlock_streams(bool is_child);

struct os_thread_id {
    int process, thread;
};

struct os_thread_id os_thread_self(void);

/* Whether all other threads, the main one too, have exited. False if /proc cannot tell. This one
 * may change errno. */
bool os_thread_is_last(void);

#endif
