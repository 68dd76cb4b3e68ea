/* When a detached thread exits, glibc may call free after the key destructors. A key that is set
 * then stays set in the stack, which glibc gives to a later thread; and at that thread's exit it
 * names a cache that is by now another's. */
#include "support/crowd.h"
#include "support/test.h"
#include "support/threads.h"

static void *idle(void *unused)
{
    usleep(500);
    return unused;
}

/* More than glibc keeps stacks for, so that the last to exit free the others' TLS. */
static void start_idle_threads(void)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
    pthread_attr_setstacksize(&attributes, 7 * MIB);
    for (int i = 0; i < 12; i++) {
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, &attributes, idle, NULL), 0);
    }
    pthread_attr_destroy(&attributes);
}

static void churn(void *crowd)
{
    for (int round = 0; round < 300; round++) {
        crowd_fill(crowd);
        if (round % 30 == 0)
            usleep(200);
        crowd_free(crowd);
    }
}

TEST(threads_that_never_allocate_cannot_end_the_cache_of_one_that_does)
{
    struct crowd crowds[4];
    struct worker workers[4];
    for (size_t i = 0; i < COUNT(crowds); i++)
        crowds[i] = crowd_plan(48, 48 * 64);
    for (int round = 0; round < 40; round++) {
        for (size_t i = 0; i < COUNT(workers); i++) {
            if (i % 2 == 0) {
                start_idle_threads();
                usleep(2000);
            }
            worker_start(&workers[i]);
            worker_begin(&workers[i], churn, &crowds[i]);
        }
        for (size_t i = 0; i < COUNT(workers); i++)
            worker_stop(&workers[i]);
    }
}
