/* Files, by descriptor. No call allocates or changes errno; a failure is minus the error number. */
#ifndef OS_FILE_H
#define OS_FILE_H

#include "base/base.h"

/* Tells whether two descriptors lead to one file. All zeros for one that is not open. */
struct file_identity {
    uint64_t device, inode;
};

/* `flags` are those of open(). The descriptor does not survive exec. */
int file_open(const char *path, int flags);
void file_close(int fd);
long file_read(int fd, void *bytes, size_t size);
long file_read_at(int fd, void *bytes, size_t size, uint64_t offset);

/* Whether a regular file is there, is not empty, and cannot be seen to begin with `signature`,
 * which is shorter than 128 bytes. Writing over it would lose something. */
bool file_holds_other_than(const char *path, const char *signature);

/* Whether this got the file's advisory lock, which lasts while the descriptor is open. */
bool file_try_lock(int fd);

/* A whole file, read-only. `bytes` is NULL on failure. */
struct file_view {
    const char *bytes;
    size_t size;
};

struct file_view file_map(const char *path);
void file_unmap(struct file_view view);

/* A copy of `fd` that does not survive exec, with a number that programs are unlikely to want. */
int file_set_aside(int fd);

struct file_identity file_identify(int fd);

/* Leaves an empty string on failure. */
void file_working_directory(char *path, size_t size);

/* The program's path, likewise. */
void file_program_path(char *path, size_t size);

#endif
