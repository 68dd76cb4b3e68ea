/* The command line of a program of workloads. With no argument it lists them, each with a tab and
 * its description; with a name it runs that one and prints its checksum. */
#ifndef BENCH_COMMON_WORKLOAD_H
#define BENCH_COMMON_WORKLOAD_H

#include "common/bench.h"

#include <inttypes.h>

struct workload {
    const char *name;
    uint64_t (*run)(void); /* a fixed amount of work; the checksum is the same on any allocator */
    const char *about;
};

static inline int workload_main(int argc, char **argv, const struct workload *workloads,
                                size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (argc < 2) {
            printf("%s\t%s\n", workloads[i].name, workloads[i].about);
        } else if (strcmp(argv[1], workloads[i].name) == 0) {
            printf("%" PRIu64 "\n", workloads[i].run());
            return EXIT_SUCCESS;
        }
    }
    if (argc >= 2)
        die("no such workload; run with no argument for the list");
    return EXIT_SUCCESS;
}

#endif
