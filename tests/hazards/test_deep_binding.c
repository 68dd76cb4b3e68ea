/* RTLD_DEEPBIND, and dlsym on a handle, look past a preloaded library to libc. */
#include "hazards/actors.h"

#include <slabmalloc.h>
#include <stdlib.h>
#include <string.h>

#define DEEP_LIBRARY ACTOR("libdeep.so")

static void assert_one_heap(void *library)
{
    void *block = ((void *(*)(void))dlsym(library, "allocate"))();
    assert_true(slab_owns(block));
    free(block);
    ((void (*)(void *))dlsym(library, "release"))(strdup("the program's"));
}

TEST(a_deeply_bound_library_shares_the_heap)
{
    assert_one_heap(load_library(DEEP_LIBRARY, RTLD_DEEPBIND));
}

TEST(so_does_one_that_is_bound_lazily_or_through_dlmopen)
{
    assert_survives(assert_one_heap(dlopen(DEEP_LIBRARY, RTLD_LAZY | RTLD_DEEPBIND)));
    assert_one_heap(dlmopen(LM_ID_BASE, DEEP_LIBRARY, RTLD_NOW | RTLD_DEEPBIND));
}

TEST(so_does_one_that_links_the_allocator)
{
    assert_one_heap(load_library(ACTOR("libdeep_on_slabmalloc.so"), RTLD_DEEPBIND));
}

TEST(its_other_names_are_still_bound_deeply)
{
    void *library = load_library(DEEP_LIBRARY, RTLD_DEEPBIND);
    assert_int_equal(((int (*)(void))dlsym(library, "ask_page_size"))(), 1);
}

TEST(a_new_namespace_keeps_its_own_heap)
{
    void *library = dlmopen(LM_ID_NEWLM, DEEP_LIBRARY, RTLD_NOW | RTLD_DEEPBIND);
    void *block = ((void *(*)(void))dlsym(library, "allocate"))();
    assert_false(slab_owns(block));
    ((void (*)(void *))dlsym(library, "release"))(block);
}

TEST(the_free_that_a_foreign_function_interface_finds_is_ours)
{
    assert_survives(assert_ptr_equal(dlsym(load_library(DEEP_LIBRARY, 0), "free"), free));
    void *libc = load_library("libc.so.6", 0);
    Dl_info info;
    assert_true(dladdr(dlsym(libc, "strdup"), &info) && strstr(info.dli_fname, "libc.so"));
#ifdef __x86_64__
    assert_survives(assert_ptr_equal(dlvsym(RTLD_DEFAULT, "free", "GLIBC_2.2.5"), free));
#endif
}

TEST(a_plugins_next_malloc_and_next_free_agree_though_a_deep_binding_comes_between)
{
    void *(*find_next)(const char *) = dlsym(load_library(DEEP_LIBRARY, 0), "find_next");
    void *block = ((void *(*)(size_t))find_next("malloc"))(100);
    load_library(ACTOR("libtls.so"), RTLD_DEEPBIND);
    ((void (*)(void *))find_next("free"))(block);
    assert_ptr_equal(find_next("malloc"), malloc);
}

TEST(every_call_of_the_family_that_libc_has_leads_to_ours)
{
    void *libc = load_library("libc.so.6", 0);
    assert_ptr_equal(dlsym(libc, "malloc"), malloc);
    FILE *exports = fopen(SOURCE_DIR "/tests/install/exports.txt", "r");
    size_t count = 0;
    for (char line[200], name[200]; fgets(line, sizeof line, exports);) {
        if (sscanf(line, "libc %s", name) != 1 || !dlsym(libc, name) || strstr(name, "atfork"))
            continue;
        assert_ptr_equal(dlsym(libc, name), dlsym(RTLD_DEFAULT, name));
        count++;
    }
    fclose(exports);
    assert_at_least(count, 20);
}

TEST(the_loader_still_sees_who_called_it)
{
    /* Only this program's RUNPATH has the folder. */
    assert_survives(assert_non_null(dlmopen(LM_ID_BASE, "libdeep.so", RTLD_NOW)));
    assert_survives(load_library("libdeep.so", RTLD_DEEPBIND));
    load_library("$ORIGIN/actors/libdeep.so", 0);
    assert_ptr_equal(dlsym(RTLD_NEXT, "slab_version"), slab_version);
    assert_null(dlopen("no such library", RTLD_DEEPBIND | RTLD_NOW));
    assert_non_null(strstr(dlerror(), "no such library"));
}

/* The start of libc's file holds its symbol table. Before glibc 2.34 it is named libc-2.N.so. */
static size_t copied_kib_of_libcs_table(void)
{
    FILE *maps = fopen("/proc/self/smaps", "r");
    char line[512];
    while (fgets(line, sizeof line, maps) && !strstr(line, "/libc.so") && !strstr(line, "/libc-2."))
        continue;
    assert_null(strstr(line, " rw"));
    while (fgets(line, sizeof line, maps) && !strstr(line, "Anonymous:"))
        continue;
    fclose(maps);
    return strtoul(line + strlen("Anonymous:"), NULL, 10);
}

TEST(libc_is_left_alone_until_then)
{
    void *library = load_library(DEEP_LIBRARY, 0);
    assert_non_null(dlsym(library, "strlen"));
    assert_non_null(dlsym(RTLD_DEFAULT, "malloc"));
    assert_int_equal(copied_kib_of_libcs_table(), 0);
    load_library(ACTOR("libtls.so"), RTLD_DEEPBIND);
    assert_at_least(copied_kib_of_libcs_table(), 1);
}
