#include "cli/program.h"

#include "cli/command.h"
#include "os/output.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

/* As in the kernel: the bytes of a "#!" line that count, and how many scripts may run each other.
 */
enum { SCRIPT_LINE_LIMIT = 256, SCRIPT_DEPTH_LIMIT = 5 };

/* What the start of an executable file says. */
struct image {
    enum { IMAGE_UNKNOWN, IMAGE_SCRIPT, IMAGE_ELF } kind;
    unsigned word_size, machine; /* ELF only */
    char interpreter[PATH_MAX];  /* of a script, or the dynamic loader; empty if there is none */
};

bool program_find_self(char path[PATH_MAX])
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

bool program_exists(const char *name)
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

bool program_is_at(const char *path)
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

void program_check(const char *name)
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
