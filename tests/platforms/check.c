#include "check.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

void check_fail(const char *file, int line, const char *condition)
{
    fprintf(stderr, "%s:%d: not true: %s\n", file, line, condition);
    _exit(1);
}

void check_announce(const char *test)
{
    puts(test);
    fflush(stdout);
}

void check_page_size(int count, char **arguments)
{
    CHECK(count < 2 || sysconf(_SC_PAGESIZE) == strtol(arguments[1], NULL, 10));
}

int check_in_child(void (*body)(void), char *message, size_t size)
{
    int ends[2];
    CHECK(pipe(ends) == 0);
    pid_t child = fork();
    CHECK(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        dup2(ends[1], STDERR_FILENO);
        body();
        _exit(0);
    }
    close(ends[1]);
    size_t used = 0;
    for (ssize_t step; (step = read(ends[0], message + used, size - 1 - used)) > 0;)
        used += (size_t)step;
    message[used] = '\0';
    int status = 0;
    CHECK(waitpid(child, &status, 0) == child);
    close(ends[0]);
    return status;
}

bool check_is_filled(const void *block, int byte, size_t size)
{
    const unsigned char *bytes = block;
    for (size_t i = 0; i < size; i++) {
        if (bytes[i] != (unsigned char)byte)
            return false;
    }
    return true;
}
