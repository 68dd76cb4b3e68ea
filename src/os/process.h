/* The process, its threads and its container. No call allocates or changes errno. */
#ifndef OS_PROCESS_H
#define OS_PROCESS_H

#include "os/clock.h"

/* A library that is loaded late may find no static TLS left, so the embed library takes none. */
#ifdef SLAB_EMBED
#define THREAD_LOCAL _Thread_local
#else
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))
#endif

/* Never the same twice in a process. Only the first call, at start-up, asks the kernel. */
uint64_t os_random(void);

typedef void line_visitor(char *line, void *context);

/* Visits each line of one of the kernel's files, without its newline, and cut to fit `line`.
 * Returns how many there were, or minus an error number. */
long os_read_lines(const char *path, char *line, size_t size, line_visitor *visit, void *context);

/* The number after `label`, which starts a line in such a file; 0 if there is none. */
uint64_t os_read_number(const char *path, const char *label);

/* The smallest limit on the process's cgroup and on those around it, in version 1 or 2; UINT64_MAX
 * if there is none. /proc and the mounts are looked for under `root`, which is "" but in tests. */
uint64_t container_memory_limit(const char *root);

/* That limit, or the machine's RAM if it is smaller. 0 if neither is known. */
uint64_t container_memory(void);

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
