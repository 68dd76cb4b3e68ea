/* Where the hazards' programs and libraries are built. */
#ifndef HAZARDS_ACTORS_H
#define HAZARDS_ACTORS_H

#include "support/child.h"
#include "support/test.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/sendfile.h>

#define ACTOR(name) BUILD_DIR "/tests/hazards/actors/" name
#define SHARED_LIBRARY BUILD_DIR "/libslabmalloc.so"

static inline void assert_actor_prints(const char *settings, const char *actor,
                                       const char *argument, const char *output)
{
    struct child child;
    child_run(&child, settings, (const char *[]){actor, argument, NULL});
    assert_string_equal(child.output, output);
    assert_int_equal(child.status, 0);
}

/* Makes a copy of a library, which the loader takes for another, and stores its path. */
static inline void copy_library(const char *original, char path[32])
{
    int from = open(original, O_RDONLY);
    int to = memfd_create("copy", 0);
    assert_true(sendfile(to, from, NULL, GIB) > 0);
    close(from);
    snprintf(path, 32, "/proc/self/fd/%d", to);
}

static inline void *load_library(const char *path, int flags)
{
    void *library = dlopen(path, RTLD_NOW | flags);
    if (!library)
        fail_msg("%s", dlerror());
    return library;
}

static inline bool takes_static_tls(void *library)
{
    struct link_map *map;
    assert_int_equal(dlinfo(library, RTLD_DI_LINKMAP, &map), 0);
    for (const Elf64_Dyn *entry = map->l_ld; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_FLAGS)
            return entry->d_un.d_val & DF_STATIC_TLS;
    return false;
}

#endif
