#include "os/output.h"

#include "os/kernel.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool writer_flush(struct writer *out)
{
    for (size_t done = 0; done < out->used && !out->error;) {
        long result =
            KERNEL(SYS_write, out->fd, (long)(out->buffer + done), (long)(out->used - done));
        if (result > 0)
            done += (size_t)result;
        else if (result != -EINTR)
            out->error = result ? (int)-result : EIO;
    }
    out->used = 0;
    return !out->error;
}

void writer_put(struct writer *out, const char *bytes, size_t size)
{
    while (size) {
        if (out->used == sizeof out->buffer)
            writer_flush(out);
        size_t step = min_size(size, sizeof out->buffer - out->used);
        memcpy(out->buffer + out->used, bytes, step);
        out->used += step;
        bytes += step;
        size -= step;
    }
}

PRINTF_LIKE(2, 0)
static void writer_format_list(struct writer *out, const char *format, va_list arguments)
{
    if (sizeof out->buffer - out->used < FORMAT_LIMIT)
        writer_flush(out);
    int length = vsnprintf(out->buffer + out->used, FORMAT_LIMIT, format, arguments);
    if (length > 0)
        out->used += min_size((size_t)length, FORMAT_LIMIT - 1);
}

void writer_format(struct writer *out, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    writer_format_list(out, format, arguments);
    va_end(arguments);
}

PRINTF_LIKE(1, 0) static void write_line(const char *format, va_list arguments)
{
    static const char prefix[] = "slabmalloc: ";
    struct writer out = {.fd = STDERR_FILENO};
    writer_put(&out, prefix, sizeof prefix - 1);
    writer_format_list(&out, format, arguments);
    writer_put(&out, "\n", 1);
    writer_flush(&out);
}

void os_warn(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
}

void os_fatal(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    write_line(format, arguments);
    va_end(arguments);
    abort();
}
