/* Allocates before any constructor and after every destructor. Its argument says from where inside
 * libc the process's very first allocation comes. */
#include "support/require.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* More than libc has static room for. */
enum { MANY = 100 };

static char *keepsake;

static void allocate(void)
{
    for (size_t size = 1; size < 100 << 20; size *= 9) {
        char *block = calloc(1, size);
        require(block && block[size - 1] == 0);
        free(block);
    }
}

static void *allocate_on_thread(void *unused)
{
    allocate();
    return unused;
}

static void nothing(void)
{
}

static void before_everything(int count, char **arguments, char **environment)
{
    (void)environment;
    alarm(5);
    require(count == 2);
    for (int i = 0; i < MANY; i++) {
        pthread_key_t key;
        if (strcmp(arguments[1], "atexit") == 0)
            require(atexit(nothing) == 0);
        if (strcmp(arguments[1], "pthread_atfork") == 0)
            require(pthread_atfork(nothing, nothing, nothing) == 0);
        if (strcmp(arguments[1], "pthread_setspecific") == 0)
            require(pthread_key_create(&key, NULL) == 0);
        if (strcmp(arguments[1], "dlsym") == 0)
            require(!dlsym(RTLD_DEFAULT, "no such symbol"));
    }
    keepsake = strdup("done\n");
    allocate();
}

__attribute__((used, section(".preinit_array"))) static void (*const run_first)(
    int, char **, char **) = before_everything;

/* exit flushes streams after it has run every handler and destructor. */
static ssize_t after_everything(void *cookie, const char *bytes, size_t size)
{
    (void)cookie;
    (void)bytes;
    pthread_t thread;
    allocate();
    require(pthread_create(&thread, NULL, allocate_on_thread, NULL) == 0);
    require(pthread_join(thread, NULL) == 0);
    require(write(STDOUT_FILENO, keepsake, strlen(keepsake)) > 0);
    free(keepsake);
    return (ssize_t)size;
}

int main(void)
{
    bool (*owns)(const void *) = (bool (*)(const void *))dlsym(RTLD_DEFAULT, "slab_owns");
    require(owns && owns(keepsake));
    require(!malloc((size_t)1 << 30)); /* the options were read all the same */
    if (fork() == 0) {
        allocate();
        _exit(0);
    }
    int status;
    require(wait(&status) > 0 && status == 0);
    require(atexit(allocate) == 0);
    fputs("pending", fopencookie(NULL, "w", (cookie_io_functions_t){.write = after_everything}));
}
