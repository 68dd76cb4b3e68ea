/* A plugin with the embed library, in a host that knows nothing of it. */
#include "hazards/actors.h"
#include "support/memory.h"
#include "support/threads.h"

#include <limits.h>

#define PLUGIN ACTOR("libplugin.so")

static job *work_of(void *plugin)
{
    return (job *)dlsym(plugin, "plugin_work");
}

static void unload(void *plugin)
{
    assert_int_equal(dlclose(plugin), 0);
    assert_null(dlopen(PLUGIN, RTLD_NOW | RTLD_NOLOAD));
}

TEST(any_number_can_be_loaded_late_since_none_takes_static_tls)
{
    assert_false(takes_static_tls(load_library(PLUGIN, 0)));
    for (int copies = 0; copies < 50; copies++) {
        char path[32];
        copy_library(PLUGIN, path);
        work_of(load_library(path, 0))(NULL);
    }
}

TEST_UNDER(it_can_be_unloaded_before_its_threads_exit_and_before_a_fork, "",
           OPTIONS("background=on,purge_delay=10ms"))
{
    for (int round = 0; round < 5; round++) {
        struct worker worker;
        worker_start(&worker);
        void *plugin = load_library(PLUGIN, 0);
        worker_do(&worker, work_of(plugin), NULL);
        unload(plugin);
        worker_stop(&worker);
        assert_survives(usleep(1000));
    }
    assert_eventually(process_status("Threads") == 1);
}

TEST(loading_it_over_and_over_uses_up_no_keys)
{
    for (int round = 0; round <= PTHREAD_KEYS_MAX; round++)
        unload(load_library(PLUGIN, 0));
    pthread_key_t key;
    assert_int_equal(pthread_key_create(&key, NULL), 0);
}
