/* Runs the parser, and keeps all that came of it. */
#ifndef TESTS_OPTIONS_READING_H
#define TESTS_OPTIONS_READING_H

#include "options/options.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

struct reading {
    bool all_good;
    uint64_t values[OPTION_COUNT];
    char output[OPTION_TEXT_LIMIT], heap_profile[OPTION_TEXT_LIMIT];
    size_t complaint_count;
    char complaints[1 << 16]; /* the first of them */
};

static inline void reading_take(const char *text, struct reading *reading)
{
    int real_stderr = dup(STDERR_FILENO);
    int capture = memfd_create("complaints", 0);
    if (real_stderr < 0 || capture < 0 || dup2(capture, STDERR_FILENO) < 0)
        abort();
    reading->all_good = options_load(text);
    ssize_t size = pread(capture, reading->complaints, sizeof reading->complaints - 1, 0);
    if (size < 0 || dup2(real_stderr, STDERR_FILENO) < 0)
        abort();
    close(capture);
    close(real_stderr);

    reading->complaints[size] = '\0';
    reading->complaint_count = 0;
    for (ssize_t i = 0; i < size; i++)
        reading->complaint_count += reading->complaints[i] == '\n';
    for (enum option option = 0; option < OPTION_COUNT; option++)
        reading->values[option] = option_get(option);
    option_get_text(OPTION_OUTPUT, reading->output);
    option_get_text(OPTION_HEAP_PROFILE, reading->heap_profile);
}

#endif
