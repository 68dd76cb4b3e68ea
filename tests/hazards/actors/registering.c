/* Registers fork handlers until glibc's table of them has grown many times, while it forks. */
#include "support/require.h"

#include <gnu/libc-version.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { ROUNDS = 20, HANDLERS = 20000 };

static atomic_int registered;

static void *register_many(void *unused)
{
    while (registered < HANDLERS) {
        require(pthread_atfork(NULL, NULL, NULL) == 0);
        registered++;
    }
    return unused;
}

static void run_in_child(void (*body)(void))
{
    int status = -1;
    pid_t child = fork();
    if (child == 0) {
        body();
        _exit(0);
    }
    require(waitpid(child, &status, 0) == child && status == 0);
}

static void do_nothing(void)
{
}

static void race(void)
{
    /* Where fork keeps glibc's lock throughout, each meeting of the two costs a tenth of a second.
     */
    int forks_left = strverscmp(gnu_get_libc_version(), "2.36") < 0 ? 1 : HANDLERS;
    pthread_t thread;
    alarm(10);
    require(pthread_create(&thread, NULL, register_many, NULL) == 0);
    while (registered < HANDLERS && forks_left--)
        run_in_child(do_nothing);
    pthread_join(thread, NULL);
}

int main(void)
{
    for (int round = 0; round < ROUNDS; round++)
        run_in_child(race);
    puts("done");
}
