/* Shorter forms of a demangled name. */
#ifndef CLI_FUNCTION_NAME_H
#define CLI_FUNCTION_NAME_H

#include <stdio.h>

/* A new string: the name without its template arguments, parameters and return type. */
char *function_name_bare(const char *function) __attribute__((returns_nonnull));

/* A name that is longer than `width` loses its parameters, or if that is not enough becomes bare.
 */
void function_name_print(FILE *out, const char *function, size_t width);

#endif
