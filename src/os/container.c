/* /proc/self/cgroup names the process's group in each hierarchy, and /proc/self/mountinfo says
 * which part of that hierarchy is visible where. A container often sees only its own part. */
#include "os/container.h"

#include "os/file.h"
#include "os/kernel.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysinfo.h>

/* Bytes of a path or a line. Longer lines, such as an overlay mount's, are of no interest. */
enum { TEXT_LIMIT = 1024 };

struct search {
    const char *root;
    bool is_version_1; /* where both are mounted, that one has the memory controller */
    char group[TEXT_LIMIT];
    uint64_t limit;
};

static void for_each_line(struct search *container_search, const char *file,
                          void (*visit)(struct search *container_search, char *line))
{
    char line[TEXT_LIMIT];
    (void)snprintf(line, sizeof line, "%s%s", container_search->root, file);
    int fd = file_open(line, O_RDONLY);
    if (fd < 0)
        return;
    char text[TEXT_LIMIT];
    size_t length = 0;
    for (long size; (size = file_read(fd, text, sizeof text)) > 0;) {
        for (long i = 0; i < size; i++) {
            if (text[i] == '\n') {
                line[length] = '\0';
                visit(container_search, line);
                length = 0;
            } else if (length < sizeof line - 1) {
                line[length++] = text[i];
            }
        }
    }
    file_close(fd);
}

static bool lists_memory(char *list)
{
    while (list) {
        if (strcmp(strsep(&list, ","), "memory") == 0)
            return true;
    }
    return false;
}

/* "0::/a/b" in version 2; "4:memory:/a/b" in version 1. */
static void note_group(struct search *container_search, char *line)
{
    strsep(&line, ":");
    char *controllers = strsep(&line, ":");
    if (!line || container_search->is_version_1)
        return;
    bool is_version_2 = !*controllers;
    container_search->is_version_1 = lists_memory(controllers);
    if (container_search->is_version_1 || is_version_2)
        (void)snprintf(container_search->group, sizeof container_search->group, "%s", line);
}

/* Takes in the number that follows `label` in a file of `folder`. "max" is no number. */
static void note_limit(struct search *container_search, const char *folder, const char *file,
                       const char *label)
{
    char path[TEXT_LIMIT + sizeof "/memory.limit_in_bytes"];
    char text[2 * TEXT_LIMIT] = "";
    (void)snprintf(path, sizeof path, "%s/%s", folder, file);
    int fd = file_open(path, O_RDONLY);
    if (fd < 0)
        return;
    file_read(fd, text, sizeof text - 1);
    file_close(fd);
    const char *found = strstr(text, label);
    uint64_t limit = 0;
    for (const char *at = found ? found + strlen(label) : ""; *at >= '0' && *at <= '9'; at++)
        limit = limit * 10 + (uint64_t)(*at - '0');
    if (limit)
        container_search->limit = min_size(container_search->limit, limit);
}

/* `inner` is the group's path below the mount point. */
static void note_limits_upwards(struct search *container_search, const char *mount_point,
                                const char *inner)
{
    char folder[TEXT_LIMIT];
    if (snprintf(folder, sizeof folder, "%s%s%s", container_search->root, mount_point, inner) >=
        TEXT_LIMIT)
        return;
    char *below_top = folder + strlen(container_search->root) + strlen(mount_point);
    /* Version 1 also tells of the groups that are out of sight. */
    if (container_search->is_version_1)
        note_limit(container_search, folder, "memory.stat", "hierarchical_memory_limit ");
    for (;;) {
        note_limit(container_search, folder,
                   container_search->is_version_1 ? "memory.limit_in_bytes" : "memory.max", "");
        char *last_slash = strrchr(below_top, '/');
        if (!last_slash)
            return;
        *last_slash = '\0';
    }
}

/* The kernel writes a space or a backslash in a mount's path as three octal digits: "\040". */
static char *unescape(char *path)
{
    char *out = path;
    for (const char *at = path; *at; at++) {
        bool is_escape = *at == '\\' && strspn(at + 1, "01234567") >= 3;
        *out++ = (char)(is_escape ? (at[1] - '0') << 6 | (at[2] - '0') << 3 | (at[3] - '0') : *at);
        at += is_escape ? 3 : 0;
    }
    *out = '\0';
    return path;
}

/* "36 25 0:31 /visible/part /mount/point rw shared:9 - cgroup cgroup rw,memory" */
static void note_mount(struct search *container_search, char *line)
{
    const char *type = container_search->is_version_1 ? " - cgroup " : " - cgroup2 ";
    if (!strstr(line, type) ||
        (container_search->is_version_1 && !lists_memory(strrchr(line, ' ') + 1)))
        return;
    char *fields[5];
    for (size_t i = 0; i < COUNT(fields); i++)
        fields[i] = strsep(&line, " ");
    if (!line)
        return;
    const char *visible = unescape(fields[3]);
    size_t length = strcmp(visible, "/") == 0 ? 0 : strlen(visible);
    if (strncmp(container_search->group, visible, length) != 0)
        return;
    const char *inner = container_search->group + length;
    if (*inner == '/' || !*inner)
        note_limits_upwards(container_search, unescape(fields[4]), inner);
}

uint64_t container_memory_limit(const char *root)
{
    struct search container_search = {.root = root, .limit = UINT64_MAX};
    for_each_line(&container_search, "/proc/self/cgroup", note_group);
    if (*container_search.group)
        for_each_line(&container_search, "/proc/self/mountinfo", note_mount);
    return container_search.limit;
}

uint64_t container_memory(void)
{
    uint64_t bytes = container_memory_limit("");
    struct sysinfo machine = {0};
    if (KERNEL(SYS_sysinfo, (long)&machine) == 0)
        bytes = min_size(bytes, (uint64_t)machine.totalram * machine.mem_unit);
    return bytes == UINT64_MAX ? 0 : bytes;
}
