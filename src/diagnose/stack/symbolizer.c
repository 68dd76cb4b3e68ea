#include "diagnose/stack/symbolizer.h"

#include "diagnose/stack/spawn.h"
#include "os/memory.h"
#include "os/output.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* addr2line is silent while it reads a large program's tables. The demangler is quick, unless it
 * waits for a lock of malloc's that was held when the process was copied. */
enum { ADDR2LINE_PATIENCE_S = 30, DEMANGLER_PATIENCE_S = 2 };

enum { LEADING_ARGUMENTS = 4 };

struct command_line {
    const char *arguments[LEADING_ARGUMENTS + 2 * SYMBOLIZER_BATCH + 1];
    char numbers[SYMBOLIZER_BATCH][sizeof "0x0123456789abcdef"];
};

char *__cxa_demangle(const char *name, char *buffer, size_t *size, int *status)
    __attribute__((weak));

/* Each address is given twice. At first, GNU's addr2line calls an inlined static function of C++ by
 * the name of the function that it has become part of. */
static bool run_addr2line(const char *program, const struct question *question, struct array *text)
{
    size_t size = round_up(sizeof(struct command_line), os_page_size());
    struct command_line *line = os_map(size, 0);
    if (!line)
        return false;
    const char *leading[LEADING_ARGUMENTS] = {program, "-aCfi", "-e", question->path};
    const char **argument = (const char **)memcpy(line->arguments, leading, sizeof leading);
    argument += LEADING_ARGUMENTS;
    for (size_t i = 0; i < question->count; i++) {
        snprintf(line->numbers[i], sizeof line->numbers[i], "0x%" PRIxPTR, question->addresses[i]);
        *argument++ = line->numbers[i];
        *argument++ = line->numbers[i];
    }
    bool has_run = spawn_program(line->arguments, ADDR2LINE_PATIENCE_S, text);
    os_unmap(line, size);
    return has_run;
}

static const char *mangled_name(const struct question *question, size_t index)
{
    const char *name = binary_function_at(question->binary, question->addresses[index]);
    return name && strncmp(name, "_Z", 2) == 0 ? name : NULL;
}

/* This allocates, so it runs in a copy of the process: the heap may be damaged, or locked. */
static void demangle(void *context)
{
    const struct question *question = context;
    struct writer out = {.fd = STDOUT_FILENO};
    for (size_t i = 0; i < question->count; i++) {
        const char *name = mangled_name(question, i);
        name = name ? __cxa_demangle(name, NULL, NULL, NULL) : NULL;
        if (!name)
            continue;
        writer_format(&out, "0x%" PRIxPTR "\n", question->addresses[i]);
        writer_put(&out, name, strlen(name));
        writer_format(&out, "\n??:0\n");
        writer_flush(&out);
    }
}

static bool run_demangler(struct question *question, struct array *text)
{
    for (size_t i = 0; i < question->count; i++)
        if (mangled_name(question, i))
            return __cxa_demangle && spawn_copy(demangle, question, DEMANGLER_PATIENCE_S, text);
    return true;
}

void symbolizer_ask(enum symbolizer *symbolizer, struct question *question, struct array *text)
{
    static const char *const programs[] = {
        [SYMBOLIZER_GNU] = "addr2line", [SYMBOLIZER_LLVM] = "llvm-addr2line"};
    for (size_t start = text->count; *symbolizer != SYMBOLIZER_NONE; ++*symbolizer) {
        text->count = start;
        if (*symbolizer == SYMBOLIZER_DEMANGLER
                ? run_demangler(question, text)
                : run_addr2line(programs[*symbolizer], question, text))
            return;
    }
}
