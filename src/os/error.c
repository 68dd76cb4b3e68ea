/* Error numbers in words. */
#include "os/output.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

/* What calls on files and memory fail with. It holds no pointers, so loading it costs nothing. */
static const struct {
    int error;
    struct error_text words;
} known[] = {
    {EACCES, {"permission denied"}},
    {EAGAIN, {"resource temporarily unavailable"}},
    {EBADF, {"bad file descriptor"}},
    {EBUSY, {"device or resource busy"}},
    {EDQUOT, {"disk quota exceeded"}},
    {EEXIST, {"file exists"}},
    {EFBIG, {"file too large"}},
    {EINTR, {"interrupted by a signal"}},
    {EINVAL, {"invalid argument"}},
    {EIO, {"input/output error"}},
    {EISDIR, {"is a directory"}},
    {ELOOP, {"too many levels of symbolic links"}},
    {EMFILE, {"too many open files"}},
    {ENAMETOOLONG, {"file name too long"}},
    {ENFILE, {"too many open files in the system"}},
    {ENODEV, {"no such device"}},
    {ENOENT, {"no such file or directory"}},
    {ENOEXEC, {"not a program for this machine"}},
    {ENOMEM, {"out of memory"}},
    {ENOSPC, {"no space left on device"}},
    {ENOSYS, {"not implemented by the kernel"}},
    {ENOTDIR, {"not a directory"}},
    {ENOTSUP, {"operation not supported"}},
    {ENXIO, {"no such device or address"}},
    {EPERM, {"operation not permitted"}},
    {EPIPE, {"broken pipe"}},
    {EROFS, {"read-only file system"}},
    {ESPIPE, {"not a regular file"}},
    {ESTALE, {"stale file handle"}},
    {ETXTBSY, {"it is a running program"}},
};

struct error_text os_error_text(int error)
{
    for (size_t i = 0; i < COUNT(known); i++) {
        if (known[i].error == abs(error))
            return known[i].words;
    }
    struct error_text unknown;
    (void)snprintf(unknown.text, sizeof unknown.text, "system error %d", abs(error));
    return unknown;
}
