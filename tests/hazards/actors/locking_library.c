/* A library that allocates under its own lock, and holds that lock across fork. Its constructor
 * runs before those of preloaded libraries. */
#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void lock_and_allocate(void)
{
    pthread_mutex_lock(&mutex);
    usleep(100);
    free(malloc(1 << 20));
}

static void allocate_and_unlock(void)
{
    free(malloc(1 << 20));
    pthread_mutex_unlock(&mutex);
}

__attribute__((constructor)) static void on_load(void)
{
    pthread_atfork(lock_and_allocate, allocate_and_unlock, allocate_and_unlock);
}

void library_work(void)
{
    lock_and_allocate();
    allocate_and_unlock();
}
