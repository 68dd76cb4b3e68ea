/* malloc before constructors, after destructors, and from inside libc or another library. */
#include "hazards/actors.h"

#define WRAPPING ACTOR("libwrapping.so")

static void run_with(const char *preloaded, const char *first_caller)
{
    char settings[4096];
    snprintf(settings, sizeof settings, OPTIONS("limit=512M LD_PRELOAD=%s"), preloaded);
    assert_actor_prints(settings, ACTOR("early_and_late"), first_caller, "done\n");
}

TEST(malloc_works_before_constructors_and_after_destructors)
{
    run_with(SHARED_LIBRARY, "malloc");
}

TEST(the_first_call_may_come_from_inside_dlsym_or_atexit)
{
    run_with(SHARED_LIBRARY, "dlsym");
    run_with(SHARED_LIBRARY, "atexit");
}

TEST(the_first_call_may_come_from_inside_pthread_atfork)
{
    run_with(SHARED_LIBRARY, "pthread_atfork");
}

TEST(libc_may_allocate_to_store_the_allocators_own_key)
{
    run_with(SHARED_LIBRARY, "pthread_setspecific");
}

TEST(another_preloaded_library_may_allocate_inside_libcs_calls)
{
    run_with(WRAPPING ":" SHARED_LIBRARY, "malloc");
    run_with(SHARED_LIBRARY ":" WRAPPING, "malloc");
}
