/* Has the loader put the library into a program, and warns if that will not work. */
#include "cli/command.h"
#include "options/options.h"
#include "os/file.h"

#include <elf.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

/* As in the kernel: the longest "#!" line, and how many scripts may run each other. */
enum { SCRIPT_LINE_LIMIT = 256, SCRIPT_DEPTH_LIMIT = 5 };

/* What the start of an executable file says. */
struct image {
    enum { IMAGE_UNKNOWN, IMAGE_SCRIPT, IMAGE_ELF } kind;
    unsigned word_size, machine; /* ELF only */
    char interpreter[PATH_MAX];  /* of a script, or the dynamic loader; empty if there is none */
};

/* ---- The program ---- */

/* This command's own file, with links resolved. */
static bool program_find_self(char path[PATH_MAX])
{
    const char *started_as = (const char *)getauxval(AT_EXECFN);
    return realpath("/proc/self/exe", path) || (started_as && realpath(started_as, path));
}

static bool is_runnable(const char *path)
{
    struct stat file;
    return stat(path, &file) == 0 && S_ISREG(file.st_mode) && access(path, X_OK) == 0;
}

static bool program_find(const char *name, char path[PATH_MAX])
{
    if (strchr(name, '/'))
        return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX && is_runnable(path);
    const char *folders = getenv("PATH");
    for (const char *folder = folders ? folders : "/bin:/usr/bin";; folder++) {
        int size = (int)strcspn(folder, ":");
        if (snprintf(path, PATH_MAX, "%.*s%s%s", size, folder, size ? "/" : "", name) < PATH_MAX &&
            is_runnable(path))
            return true;
        folder += size;
        if (!*folder)
            return false;
    }
}

bool launch_can_find(const char *name)
{
    char path[PATH_MAX];
    return program_find(name, path);
}

static bool read_exactly(int fd, void *buffer, size_t size, uint64_t offset)
{
    return pread(fd, buffer, size, (off_t)offset) == (ssize_t)size;
}

static bool image_read_elf(int fd, struct image *image)
{
    Elf64_Ehdr header;
    if (!read_exactly(fd, &header, sizeof header, 0) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return false;
    image->word_size = header.e_ident[EI_CLASS];
    image->machine = header.e_machine;
    for (size_t i = 0; image->word_size == ELFCLASS64 && i < header.e_phnum; i++) {
        Elf64_Phdr segment;
        if (!read_exactly(fd, &segment, sizeof segment, header.e_phoff + i * sizeof segment))
            return false;
        if (segment.p_type == PT_INTERP)
            return read_exactly(fd, image->interpreter, min_size(segment.p_filesz, PATH_MAX - 1),
                                segment.p_offset);
    }
    return true;
}

static bool image_read_script(int fd, struct image *image)
{
    char line[SCRIPT_LINE_LIMIT] = "";
    if (pread(fd, line, sizeof line - 1, 0) < 2 || strncmp(line, "#!", 2) != 0)
        return false;
    const char *name = line + 2 + strspn(line + 2, " \t");
    snprintf(image->interpreter, PATH_MAX, "%.*s", (int)strcspn(name, " \t\n"), name);
    return true;
}

static struct image image_read(const char *path)
{
    struct image image = {.kind = IMAGE_UNKNOWN};
    int fd = is_runnable(path) ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    if (fd < 0)
        return image;
    if (image_read_script(fd, &image))
        image.kind = IMAGE_SCRIPT;
    else if (image_read_elf(fd, &image))
        image.kind = IMAGE_ELF;
    close(fd);
    return image;
}

bool launch_is_program(const char *path)
{
    return image_read(path).kind != IMAGE_UNKNOWN;
}

/* The loader ignores LD_PRELOAD in a program that gains any privilege when it starts. */
static const char *privilege_obstacle(const char *path)
{
    struct stat file;
    struct statvfs volume;
    if (stat(path, &file) != 0 || (statvfs(path, &volume) == 0 && (volume.f_flag & ST_NOSUID)))
        return NULL;
    if ((file.st_mode & S_ISUID) && file.st_uid != getuid())
        return "is setuid";
    if ((file.st_mode & S_ISGID) && (file.st_mode & S_IXGRP) && file.st_gid != getgid())
        return "is setgid";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities";
    return NULL;
}

/* The library was built like this command, so it suits the programs that look like it. */
static const char *linking_obstacle(const char *path, const struct image *image)
{
    char self[PATH_MAX];
    if (image->kind != IMAGE_ELF || !program_find_self(self))
        return NULL;
    struct image ours = image_read(self);
    const char *loader = command_file_name(ours.interpreter);
    if (ours.kind != IMAGE_ELF)
        return NULL;
    if (image->word_size != ours.word_size || image->machine != ours.machine)
        return "is built for another architecture";
    if (!image->interpreter[0])
        return strcmp(command_file_name(path), loader) == 0 ? NULL : "is statically linked";
    if (loader[0] && strcmp(command_file_name(image->interpreter), loader) != 0)
        return "is built for another C library";
    return NULL;
}

static void program_check(const char *name)
{
    char path[PATH_MAX];
    if (!program_find(name, path))
        return;
    struct image image = image_read(path);
    for (int depth = 0; image.kind == IMAGE_SCRIPT && depth < SCRIPT_DEPTH_LIMIT; depth++) {
        memcpy(path, image.interpreter, sizeof path);
        image = image_read(path);
    }
    const char *obstacle = privilege_obstacle(path);
    if (!obstacle)
        obstacle = linking_obstacle(path, &image);
    if (obstacle)
        os_warn("warning: %s %s, so the allocator cannot be preloaded into it", path, obstacle);
}

/* ---- The library ---- */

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

static bool preload_library(void)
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

/* ---- Starting ---- */

/* Found out now, not after a day's run. A folder whose name holds the process id is not checked. */
static bool check_profile_path(const char *path)
{
    char *copy = command_format("%s", path);
    const char *folder = dirname(copy);
    bool is_writable = access(path, W_OK) == 0 || strstr(folder, "%p") ||
                       (errno == ENOENT && access(folder, W_OK | X_OK) == 0);
    int error = command_is_folder(path) ? EISDIR : is_writable ? 0 : errno;
    free(copy);
    if (error)
        os_warn("cannot write the heap profile '%s': %s", path, strerror(error));
    else if (command_is_dash(path))
        os_warn("--heap-profile needs a file, which it rewrites as the program runs");
    else if (file_holds_other_than(path, PROFILE_SIGNATURE))
        os_warn("%s exists and is not a heap profile, so it stays as it is; the order is "
                "'slabmalloc --heap-profile FILE -- PROGRAM'",
                path);
    else
        return true;
    return false;
}

/* A flag whose path was forgotten takes the program's: "--heap-profile ./app input". */
static bool check_paths(void)
{
    char path[OPTION_TEXT_LIMIT];
    option_get_text(OPTION_HEAP_PROFILE, path);
    if (path[0] && !check_profile_path(path))
        return false;
    option_get_text(OPTION_SUPPRESSIONS, path);
    if (path[0] && access(path, R_OK) != 0) {
        os_warn("cannot read the suppressions in '%s': %s", path, strerror(errno));
        return false;
    }
    option_get_text(OPTION_OUTPUT, path);
    if (launch_is_program(path)) {
        os_warn("%s is a program, so it stays as it is; the order is "
                "'slabmalloc --output FILE -- PROGRAM'",
                path);
        return false;
    }
    return true;
}

int launch_program(char **program)
{
    if (!check_paths())
        return EXIT_USAGE;
    if (!*program) {
        os_warn("no program to run; try 'slabmalloc --stats -- ls', or 'slabmalloc --help'");
        return EXIT_USAGE;
    }
    if (!preload_library())
        return EXIT_TROUBLE;
    program_check(*program);
    execvp(*program, program);
    int error = errno;
    os_warn("cannot run '%s': %s", *program, strerror(error));
    return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}
