/* A program that knows nothing of the allocator. Each argument is something for it to do. */
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static void *volatile kept;

/* A pointer that is left in a dead frame could hide the leak. */
static __attribute__((noinline)) void wipe_stack(void)
{
    char room[1 << 16];
    explicit_bzero(room, sizeof room);
}

static __attribute__((noinline)) void leak(void)
{
    for (volatile int i = 0; i < 2; i++) {
        kept = strdup("lost");
        kept = NULL;
    }
    printf("strdup is on line %d\n", __LINE__ - 3);
}

/* As a daemon might. */
static void reuse_standard_error(void)
{
    close(STDERR_FILENO);
    if (open("data", O_WRONLY | O_CREAT, 0600) != STDERR_FILENO || chdir("/") != 0)
        exit(3);
}

static void start_child(const char *program)
{
    pid_t id = fork();
    if (id == 0 && program)
        execl(program, program, NULL);
    if (id == 0)
        exit(0);
    waitpid(id, NULL, 0);
    printf("child %d\n", (int)id);
    fflush(stdout);
}

static void note_interrupt(int number)
{
    (void)number;
    if (write(STDOUT_FILENO, "interrupted\n", strlen("interrupted\n")) < 0)
        _exit(3);
}

/* As Python does: it handles the signal only if nobody else has, and in the end dies of it. */
static void interrupt_politely(void)
{
    struct sigaction action;
    if (sigaction(SIGINT, NULL, &action) == 0 && action.sa_handler == SIG_DFL &&
        signal(SIGINT, note_interrupt) == SIG_DFL)
        raise(SIGINT);
    signal(SIGINT, SIG_DFL);
    raise(SIGINT);
}

/* As Node.js does: its handler lasts for one signal, which it then raises again. */
static void terminate_in_two_steps(void)
{
    struct sigaction action = {.sa_handler = note_interrupt, .sa_flags = (int)SA_RESETHAND};
    sigaction(SIGTERM, &action, NULL);
    raise(SIGTERM);
    raise(SIGTERM);
}

int main(int count, char **arguments)
{
    for (int i = 1; i < count; i++) {
        const char *action = arguments[i];
        if (strcmp(action, "leak") == 0)
            leak();
        else if (strcmp(action, "keep") == 0)
            kept = malloc(1000000);
        else if (strcmp(action, "close") == 0)
            reuse_standard_error();
        else if (strcmp(action, "signal") == 0)
            raise(SIGUSR2);
        else if (strcmp(action, "interrupt") == 0)
            interrupt_politely();
        else if (strcmp(action, "terminate") == 0)
            terminate_in_two_steps();
        else
            start_child(strcmp(action, "exec") == 0 ? arguments[0] : NULL);
    }
    wipe_stack();
    return 0;
}
