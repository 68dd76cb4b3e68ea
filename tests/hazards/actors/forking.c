/* Forks while another thread is inside the locking library. */
#include "support/require.h"

#include <pthread.h>
#include <sys/wait.h>
#include <unistd.h>

void library_work(void);

static void *work(void *unused)
{
    for (;; usleep(50))
        library_work();
    return unused;
}

int main(void)
{
    pthread_t thread;
    alarm(5);
    require(pthread_create(&thread, NULL, work, NULL) == 0);
    for (int i = 0; i < 100; i++) {
        if (fork() == 0) {
            library_work();
            _exit(0);
        }
        int status;
        require(wait(&status) > 0 && status == 0);
    }
    puts("done");
}
