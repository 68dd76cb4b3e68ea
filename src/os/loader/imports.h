/* Redirects the calls that loaded modules make to a function in another module. Unlike exporting a
 * function of the same name, this costs nothing, and changes nothing, unless it is asked for. */
#ifndef OS_LOADER_IMPORTS_H
#define OS_LOADER_IMPORTS_H

#include "base/base.h"

struct redirection {
    const char *name; /* NULL ends a list */
    void (*replacement)(void);
};

/* Only for a constructor, while the loader is at work on no other module. Modules that are loaded
 * later stay as they are, and so does a static program. */
void imports_redirect(const struct redirection *list);

#endif
