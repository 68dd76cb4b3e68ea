/* An allocator whose own TLS goes through the loader is called back in the middle of that. */
#include "hazards/actors.h"
#include "support/crowd.h"
#include "support/threads.h"

enum { LIBRARIES = 40, USERS = 3 };

static _Atomic bool should_stop;

static void allocate_until_stopped(void *unused)
{
    (void)unused;
    struct crowd crowd = crowd_plan(300, 300 * KIB);
    while (!should_stop) {
        crowd_fill(&crowd);
        crowd_free(&crowd);
    }
}

static void use_each(void *context)
{
    void **libraries = context;
    for (size_t i = 0; i < LIBRARIES; i++) {
        int (*count_call)(void) = (int (*)(void))dlsym(libraries[i], "count_call");
        assert_int_equal(count_call(), 1);
        assert_int_equal(count_call(), 2);
    }
}

TEST(threads_allocate_while_libraries_with_tls_come_and_go)
{
    char paths[LIBRARIES][32];
    struct worker bystander;
    struct worker users[USERS];
    worker_start(&bystander);
    worker_begin(&bystander, allocate_until_stopped, NULL);
    for (size_t i = 0; i < LIBRARIES; i++)
        copy_library(ACTOR("libtls.so"), paths[i]);
    for (size_t i = 0; i < USERS; i++)
        worker_start(&users[i]);

    for (int round = 0; round < 10; round++) {
        void *libraries[LIBRARIES];
        for (size_t i = 0; i < LIBRARIES; i++)
            libraries[i] = load_library(paths[i], 0);
        for (size_t i = 0; i < USERS; i++)
            worker_begin(&users[i], use_each, libraries);
        on_another_thread(use_each, libraries);
        for (size_t i = 0; i < USERS; i++)
            worker_wait(&users[i]);
        for (size_t i = 0; i < LIBRARIES; i++)
            assert_int_equal(dlclose(libraries[i]), 0);
    }
    should_stop = true;
    worker_stop(&bystander);
    for (size_t i = 0; i < USERS; i++)
        worker_stop(&users[i]);
}

/* Only some versions of glibc would show the fault above. */
TEST(the_shared_library_reaches_its_tls_without_the_loader)
{
    assert_true(takes_static_tls(load_library(SHARED_LIBRARY, RTLD_NOLOAD)));
}
