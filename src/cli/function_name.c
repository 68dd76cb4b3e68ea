#include "cli/function_name.h"

#include "cli/command.h"

#include <stdlib.h>
#include <string.h>

/* The length of "operator<<" or the like, whose brackets open nothing; 0 for other text. */
static size_t operator_size(const char *text)
{
    size_t size = strlen("operator");
    if (strncmp(text, "operator", size) != 0)
        return 0;
    if (strncmp(text + size, "()", 2) == 0)
        return size + 2;
    return size + (text[size] == ' ' ? strcspn(text + size, "(<") : strspn(text + size, "<>=-"));
}

char *function_name_bare(const char *function)
{
    static const char anonymous[] = "(anonymous namespace)::";
    char *name = command_format("%s", function);
    size_t length = 0;
    size_t depth = 0;
    bool has_parameters = false;
    /* Rust writes a trait's method as <Type as Trait>::method. */
    for (const char *at = function + (function[0] == '<'); *at; at++) {
        size_t kept = operator_size(at);
        if (strncmp(at, anonymous, strlen(anonymous)) == 0) {
            at += strlen(anonymous) - 1;
        } else if (kept) {
            memcpy(name + length, at, depth ? 0 : kept);
            length += depth ? 0 : kept;
            at += kept - 1;
        } else if (*at == '<' || *at == '(') {
            has_parameters |= *at == '(' && depth == 0;
            depth++;
        } else if (*at == '>' || *at == ')') {
            depth = excess_over(depth, 1);
        } else if (depth == 0 && *at == ' ') {
            if (has_parameters || function[0] == '<')
                break; /* only "const" or the like follows */
            length = 0;
        } else if (depth == 0) {
            name[length++] = *at;
        }
    }
    name[length] = '\0';
    return name;
}

/* Where the last pair of parentheses opens; the name's length if there is none. */
static size_t parameters_start(const char *function)
{
    const char *at = strrchr(function, ')');
    for (int depth = 0; at && at > function; at--) {
        depth += (*at == ')') - (*at == '(');
        if (depth == 0)
            return (size_t)(at - function);
    }
    return strlen(function);
}

void function_name_print(FILE *out, const char *function, size_t width)
{
    size_t size = strlen(function) <= width ? strlen(function) : parameters_start(function);
    char *bare = function_name_bare(function);
    if (size > width && *bare)
        fputs(bare, out);
    else
        fwrite(function, 1, size, out);
    free(bare);
}
