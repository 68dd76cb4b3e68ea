/* A check that works on any thread and outside cmocka: in a fuzzer, a plugin or a plain program. */
#ifndef SUPPORT_REQUIRE_H
#define SUPPORT_REQUIRE_H

#include <stdio.h>
#include <stdlib.h>

#define require(condition) ((condition) ? (void)0 : require_failed(#condition, __FILE__, __LINE__))

__attribute__((noreturn)) static inline void require_failed(const char *text, const char *file,
                                                            int line)
{
    fprintf(stderr, "%s:%d: does not hold: %s\n", file, line, text);
    abort();
}

#endif
