/* Forks while other threads allocate under a lock: that of the locking "library", or "stdio"'s. */
#include "support/require.h"

#include <pthread.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

void library_work(void);

static void allocate_under_a_streams_lock(void)
{
    flockfile(stderr);
    usleep(100);
    free(malloc(1 << 20));
    funlockfile(stderr);
}

static void flush_every_stream(void)
{
    fflush(NULL);
}

static void *repeat(void *work)
{
    for (;; usleep(50))
        ((void (*)(void))work)();
    return NULL;
}

static void keep_doing(void (*work)(void))
{
    pthread_t thread;
    require(pthread_create(&thread, NULL, repeat, (void *)work) == 0);
}

int main(int count, char **arguments)
{
    require(count == 2);
    alarm(10);
    if (strcmp(arguments[1], "library") == 0) {
        keep_doing(library_work);
    } else {
        keep_doing(allocate_under_a_streams_lock);
        keep_doing(flush_every_stream);
    }
    for (int i = 0; i < 100; i++) {
        if (fork() == 0) {
            library_work();
            flush_every_stream();
            _exit(0);
        }
        int status;
        require(wait(&status) > 0 && status == 0);
    }
    puts("done");
}
