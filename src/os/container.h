/* How much memory the process's container has. No call allocates or changes errno. */
#ifndef OS_CONTAINER_H
#define OS_CONTAINER_H

#include "base/base.h"

/* The smallest limit on the process's cgroup and on those around it, in version 1 or 2; UINT64_MAX
 * if there is none. /proc and the mounts are looked for under `root`, which is "" but in tests. */
uint64_t container_memory_limit(const char *root);

/* That limit, or the machine's RAM if it is smaller. 0 if neither is known. */
uint64_t container_memory(void);

#endif
