#include "cli/html.h"

#include "cli/command.h"

#include <string.h>

static ssize_t write_escaped(void *page, const char *text, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        if (text[i] && strchr("<>&\"'", text[i]))
            fprintf(page, "&#%d;", text[i]);
        else
            fputc(text[i], page);
    }
    return (ssize_t)size;
}

FILE *html_open_text(FILE *page)
{
    FILE *text = fopencookie(page, "w", (cookie_io_functions_t){.write = write_escaped});
    if (!text)
        command_exit_for_lack_of_memory();
    setvbuf(text, NULL, _IONBF, 0);
    return text;
}
