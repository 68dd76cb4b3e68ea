/* Searching for leaks in the test's own process. */
#ifndef LEAKS_SEARCHING_H
#define LEAKS_SEARCHING_H

#include "support/machine.h"
#include "support/reading.h"

/* Under a sanitizer these are skipped, and the search at their exit would take seconds. */
#if IS_SANITIZED
#define LEAK_TEST TEST
#else
#define LEAK_TEST(sentence) TEST_UNDER(sentence, OPTIONS("leaks"), OPTIONS("debug"))
#endif

/* Dead frames hold stale pointers, and live ones that take their place have gaps. */
CALL_SITE void wipe_stack(void)
{
    char room[64 * KIB];
    explicit_bzero(room, sizeof room);
}

CALL_SITE const char *expect_leaks(long leaks)
{
    test_skip_if_sanitized(); /* which keeps pointers, and delays signals, in its own way */
    int fd = scratch_file();
    long found = slab_leaks_write(fd);
    const char *text = text_in(fd);
    if (found != leaks)
        fail_msg("expected %ld leaks, but got %ld:\n%s", leaks, found, text);
    return text;
}

#define report_of(leaks) (wipe_stack(), expect_leaks(leaks))

/* A daemon that has dropped its privileges may not open its own /proc/self/mem. */
static inline long refuse_own_memory(long number, const long arguments[6])
{
    bool is_refused = number == SYS_openat && strstr((const char *)arguments[1], "self/mem");
    return is_refused ? -EACCES : machine_call(number, arguments);
}

#endif
