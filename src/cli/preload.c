#include "cli/preload.h"

#include "cli/command.h"
#include "cli/program.h"
#include "os/output.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Above the numbers that scripts pick by hand, and below the lowest usual limit. */
enum { FIRST_SPARE_DESCRIPTOR = 100 };

/* Where the library is in a build folder, and in an installed tree. */
static bool find_library_folder(char folder[PATH_MAX])
{
    static const char *const places[] = {".", BIN_TO_LIB};
    char self[PATH_MAX];
    if (!program_find_self(self)) {
        os_warn("cannot find this command's own file: %s", strerror(errno));
        return false;
    }
    const char *home = dirname(self);
    bool found = false;
    for (size_t i = 0; i < COUNT(places) && !found; i++) {
        char *path = command_format("%s/%s/" LIBRARY_NAME, home, places[i]);
        found = access(path, R_OK) == 0 && realpath(dirname(path), folder);
        free(path);
    }
    if (!found)
        os_warn("cannot find " LIBRARY_NAME " in %s or %s/" BIN_TO_LIB, home, home);
    return found;
}

/* A name for the file that lasts as long as programs hand down their descriptors; NULL on error. */
static char *name_by_descriptor(const char *path)
{
    int opened = open(path, O_RDONLY | O_CLOEXEC);
    int kept = opened < 0 ? -1 : fcntl(opened, F_DUPFD, FIRST_SPARE_DESCRIPTOR);
    char *name = command_format("/proc/self/fd/%d", kept);
    if (kept >= 0 && access(name, R_OK) == 0)
        return name;
    os_warn("cannot preload %s: move it to a path without spaces, colons or dollar signs", path);
    free(name);
    return NULL;
}

/* The loader splits LD_PRELOAD at spaces and colons, and LD_LIBRARY_PATH at colons and semicolons.
 * It expands $LIB and the like in both, and has no way to quote any of these. */
static char *name_for_loader(const char *folder)
{
    char *path = command_format("%s/" LIBRARY_NAME, folder);
    if (!strpbrk(folder, " \t\n:$"))
        return path;
    char *name = NULL;
    if (strpbrk(folder, "\n:;$")) {
        name = name_by_descriptor(path);
    } else {
        command_extend_variable("LD_LIBRARY_PATH", LIST_BACK, ':', folder);
        name = command_format(LIBRARY_NAME);
    }
    free(path);
    return name;
}

bool preload_library(void)
{
    char folder[PATH_MAX];
    char *name = find_library_folder(folder) ? name_for_loader(folder) : NULL;
    if (!name)
        return false;
    /* The first malloc in the list wins. */
    command_extend_variable("LD_PRELOAD", LIST_FRONT, ':', name);
    free(name);
    return true;
}
