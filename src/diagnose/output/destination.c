#include "diagnose/output/destination.h"

#include "os/file.h"
#include "os/process.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static _Atomic bool is_prepared; /* publishes the next two, which are then constant */
static char start_directory[OPTION_TEXT_LIMIT];
static struct file_identity standard_error;
static _Atomic int standard_error_copy = -1;

void destination_prepare(bool keeps_standard_error)
{
    if (!is_prepared) {
        file_working_directory(start_directory, sizeof start_directory);
        standard_error = file_identify(STDERR_FILENO);
        is_prepared = true;
    }
    if (keeps_standard_error && standard_error_copy < 0)
        standard_error_copy = file_set_aside(STDERR_FILENO);
}

bool destination_path(const char *pattern, const char *suffix, char path[OPTION_TEXT_LIMIT])
{
    bool is_relative = pattern[0] != '/' && is_prepared && start_directory[0];
    int length = is_relative ? snprintf(path, OPTION_TEXT_LIMIT, "%s/", start_directory) : 0;
    for (const char *at = pattern; length < OPTION_TEXT_LIMIT; at++) {
        size_t room = (size_t)(OPTION_TEXT_LIMIT - length);
        if (!*at)
            return (size_t)snprintf(path + length, room, "%s", suffix) < room;
        bool is_id = at[0] == '%' && at[1] == 'p';
        length += is_id ? snprintf(path + length, room, "%d", os_thread_self().process)
                        : snprintf(path + length, room, "%c", *at);
        at += is_id || (at[0] == '%' && at[1] == '%');
    }
    return false;
}

bool destination_has_process_id(const char *pattern)
{
    while (*pattern && strncmp(pattern, "%p", 2) != 0)
        pattern += strncmp(pattern, "%%", 2) == 0 ? 2 : 1;
    return *pattern != '\0';
}

static bool is_standard_error(int fd)
{
    struct file_identity file = file_identify(fd);
    return file.device == standard_error.device && file.inode == standard_error.inode;
}

/* Better no report than one in the middle of the program's data. */
int destination_standard_error(void)
{
    if (!is_prepared || is_standard_error(STDERR_FILENO))
        return STDERR_FILENO;
    return is_standard_error(standard_error_copy) ? standard_error_copy : -1;
}

void destination_tell(const char *what, const char *path, const char *reason)
{
    struct writer out = {.fd = destination_standard_error()};
    writer_format(&out, "slabmalloc: ");
    writer_put_process(&out);
    writer_format(&out, " %s ", what);
    if (path)
        writer_put_quoted(&out, path);
    writer_format(&out, "%s%s\n", path && *reason ? ": " : "", reason);
    writer_flush(&out);
}

void destination_open(struct destination *destination, int standard_fd)
{
    char path[OPTION_TEXT_LIMIT] = "";
    char pattern[OPTION_TEXT_LIMIT];
    option_get_text(OPTION_OUTPUT, pattern);
    bool wants_file = pattern[0];
    bool is_named = wants_file && destination_path(pattern, "", path);
    int fd = is_named ? file_open(path, O_WRONLY | O_CREAT | O_APPEND) : -ENAMETOOLONG;
    *destination = (struct destination){{.fd = fd >= 0 ? fd : standard_fd}, fd >= 0};
    if (wants_file && fd < 0) {
        writer_format(&destination->out, "slabmalloc: cannot open the output file ");
        writer_put_quoted(&destination->out, path);
        writer_format(&destination->out, ": %s; reporting here instead\n", os_error_text(fd).text);
    }
}

void destination_close(struct destination *destination)
{
    writer_flush(&destination->out);
    if (destination->is_file)
        file_close(destination->out.fd);
}
