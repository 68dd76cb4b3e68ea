#include "diagnose/output/signals.h"

void signals_fill_mask(sigset_t *mask)
{
    static const int faults[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE, SIGTRAP, SIGSYS};
    static const int endings[] = {SIGINT, SIGTERM};
    sigfillset(mask);
    for (size_t i = 0; i < COUNT(faults); i++)
        sigdelset(mask, faults[i]);
    for (size_t i = 0; i < COUNT(endings); i++) {
        struct sigaction action;
        if (sigaction(endings[i], NULL, &action) == 0 && action.sa_handler == SIG_DFL)
            sigdelset(mask, endings[i]);
    }
}

/* The kernel can only swap. What a swap displaces by mistake is put back by the next. */
void signals_replace_action(__typeof__(sigaction) *call, int signal, void (*expected)(int),
                            const struct sigaction *action)
{
    struct sigaction found;
    if (call(signal, NULL, &found) != 0 || found.sa_handler != expected)
        return;
    struct sigaction wanted = *action;
    while (call(signal, &wanted, &found) == 0 && found.sa_handler != expected) {
        expected = wanted.sa_handler;
        wanted = found;
    }
}
