#include "os/maps.h"

#include "os/file.h"
#include "os/kernel.h"
#include "os/memory.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>

/* Thread libraries leave a page or a few under each stack. */
#define GUARD_SIZE_LIMIT (128 * KIB)

typedef void text_sink(const char *text, size_t size, void *context);

struct parser {
    map_visitor *visit;
    void *context;
    uintptr_t guard_end;        /* of the previous entry, if that could be a guard */
    struct map_entry read_only; /* the previous entry, if that is such a part of a file */
    size_t length;
    char line[128]; /* all but the end of a long path */
};

/* Returns the bytes read, or minus the error number. */
static long read_file(const char *path, text_sink *sink, void *context)
{
    int fd = file_open(path, O_RDONLY);
    if (fd < 0)
        return fd;
    char text[KIB];
    long total = 0;
    long size;
    for (; (size = file_read(fd, text, sizeof text)) > 0; total += size)
        sink(text, (size_t)size, context);
    file_close(fd);
    return size < 0 ? size : total;
}

static int read_maps(text_sink *sink, void *context)
{
    /* Emulators know only the first, which is empty once the main thread has exited. */
    long result = read_file("/proc/self/maps", sink, context);
    if (result == 0)
        result = read_file("/proc/thread-self/maps", sink, context);
    return result < 0 ? (int)-result : 0;
}

/* Also steps over the separator that follows. */
static uintptr_t read_hexadecimal(const char **text)
{
    static const char digits[16] = "0123456789abcdef";
    uintptr_t value = 0;
    for (const char *digit; (digit = memchr(digits, *(*text)++, sizeof digits));)
        value = value * sizeof digits + (uintptr_t)(digit - digits);
    return value;
}

/* Such as "7f10a000-7f10c000 rw-p 00000000 00:00 0   [stack]". */
static void parse_line(struct parser *parser)
{
    const char *text = parser->line;
    struct map_entry entry = {0};
    entry.start = read_hexadecimal(&text);
    entry.end = read_hexadecimal(&text);
    bool is_anonymous = !strchr(text, '/');
    bool is_read_only = strncmp(text, "r--p", 4) == 0;
    entry.is_private_data = (text[0] == 'r' && text[1] == 'w' && text[3] == 'p') ||
                            (is_read_only && is_anonymous && !strchr(text, '['));
    /* The loader makes the first part of a module's data read-only, once it is set up. */
    if (entry.is_private_data && !is_anonymous && entry.start == parser->read_only.end)
        entry.start = parser->read_only.start;
    parser->read_only = is_read_only && !is_anonymous ? entry : (struct map_entry){0};
    entry.is_stack = is_anonymous && (entry.start == parser->guard_end || strstr(text, "[stack]"));
    bool is_guard = is_anonymous && text[0] == '-' && entry.end - entry.start <= GUARD_SIZE_LIMIT;
    parser->guard_end = is_guard ? entry.end : 0;
    parser->visit(&entry, parser->context);
}

static void parse_text(const char *text, size_t size, void *context)
{
    struct parser *parser = context;
    for (const char *end = text + size; text < end; text++) {
        if (*text == '\n') {
            parser->line[parser->length] = '\0';
            parser->length = 0;
            parse_line(parser);
        } else if (parser->length < sizeof parser->line - 1) {
            parser->line[parser->length++] = *text;
        }
    }
}

int maps_for_each(map_visitor *visit, void *context)
{
    return read_maps(parse_text, &(struct parser){.visit = visit, .context = context});
}

static void copy_text(const char *text, size_t size, void *out)
{
    writer_put(out, text, size);
}

void maps_copy(struct writer *out)
{
    read_maps(copy_text, out);
}

/* The kernel reads the new mask before it rejects the operation. */
bool maps_is_readable(uintptr_t address)
{
    return KERNEL(SYS_rt_sigprocmask, -1, (long)address, 0, sizeof(uint64_t)) != -EFAULT;
}

__attribute__((no_sanitize("address", "thread"))) size_t maps_read(int memory_fd, uintptr_t address,
                                                                   uintptr_t *words, size_t count)
{
    if (memory_fd >= 0) {
        long size = file_read_at(memory_fd, words, count * sizeof *words, address);
        return size > 0 ? (size_t)size / sizeof *words : 0;
    }
    for (size_t i = 0; i < count; i++, address += sizeof *words) {
        if ((i == 0 || address % SMALLEST_PAGE_SIZE == 0) && !maps_is_readable(address))
            return i;
        words[i] = *(const volatile uintptr_t *)address;
    }
    return count;
}
