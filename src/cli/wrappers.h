/* Tells the functions that want memory from those that only pass a request on. */
#ifndef CLI_WRAPPERS_H
#define CLI_WRAPPERS_H

#include "base/base.h"

/* Whether this is a language's runtime or standard library, or is named like malloc. `function` is
 * demangled; `file` is its source and `module` its binary's name, and either may be empty. */
bool wrappers_include(const char *function, const char *file, const char *module);

#endif
