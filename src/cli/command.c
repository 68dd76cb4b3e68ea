#include "cli/command.h"

#include "os/output.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static _Noreturn void exit_for_lack_of_memory(void)
{
    os_warn("out of memory");
    exit(EXIT_TROUBLE);
}

char *command_format(const char *format, ...)
{
    char *text = NULL;
    va_list arguments;
    va_start(arguments, format);
    int size = vasprintf(&text, format, arguments);
    va_end(arguments);
    if (size < 0)
        exit_for_lack_of_memory();
    return text;
}

void command_extend_variable(const char *name, enum list_end end, char separator, const char *item)
{
    const char *old = getenv(name);
    char *list = !old || !*old       ? command_format("%s", item)
                 : end == LIST_FRONT ? command_format("%s%c%s", item, separator, old)
                                     : command_format("%s%c%s", old, separator, item);
    if (setenv(name, list, 1) != 0)
        exit_for_lack_of_memory();
    free(list);
}
