#include "cli/wrappers.h"

#include "cli/function_name.h"

#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

/* Not "*alloc": node_alloc is a site worth knowing, and hiding it would blame its caller. */
static const char *const functions[] = {"operator new*",
                                        "std::*",
                                        "__gnu_cxx::*",
                                        "_Zn[wa]m*",
                                        "_ZSt*",
                                        "_ZNSt*",
                                        "_ZNKSt*",
                                        "_ZN9__gnu_cxx*",
                                        "alloc::*",
                                        "core::*",
                                        "hashbrown::*",
                                        "__rust_*",
                                        "__rdl_*",
                                        "*[Mm]alloc",
                                        "*[Mm]alloc0",
                                        "*[Mm]alloc_n",
                                        "*[Mm]alloc0_n",
                                        "*[Cc]alloc",
                                        "*[Zz]alloc",
                                        "*[Rr]ealloc",
                                        "*[Rr]ealloc_n",
                                        "*reallocarray",
                                        "*memalign",
                                        "*aligned_alloc",
                                        "*mem_alloc",
                                        "*strdup",
                                        "*strndup",
                                        "*memdup",
                                        "_start",
                                        "__libc_start_*",
                                        NULL};
static const char *const files[] = {"*/include/c++/*", "/rustc/*", NULL};
static const char *const modules[] = {"libc.so*",      "libc-2.*",          "ld-linux*",
                                      "ld-musl*",      "libstdc++.so*",     "libc++.so*",
                                      "libc++abi.so*", "libslabmalloc.so*", NULL};

static bool matches_any(const char *text, const char *const *patterns)
{
    while (*patterns && fnmatch(*patterns, text, 0) != 0)
        patterns++;
    return *patterns != NULL;
}

bool wrappers_include(const char *function, const char *file, const char *module)
{
    char *name = function_name_bare(function);
    name[strcspn(name, ".")] = '\0'; /* a compiler's copy, such as xmalloc.part.0 */
    bool is_named_so = matches_any(name, functions);
    free(name);
    return is_named_so || matches_any(file, files) || matches_any(module, modules);
}
