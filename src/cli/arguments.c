#include "cli/arguments.h"

#include "cli/command.h"
#include "cli/program.h"
#include "options/complaint.h"
#include "options/scanner.h"

#include <stdlib.h>

static const char variable[] = "SLABMALLOC_OPTIONS";
static char *inherited; /* the variable as we got it, or NULL */

/* The options are meant for the program, not for the copy of the allocator in this command, whose
 * constructor has the same priority but is linked after this one. */
__attribute__((constructor(101))) static void set_variable_aside(void)
{
    const char *text = getenv(variable);
    inherited = text ? command_format("%s", text) : NULL;
    unsetenv(variable);
}

/* In the order of enum action, from ACTION_HELP on. */
static const char *const action_names[] = {"help", "version", "classes", NULL};

static enum action action_of(const char *flag)
{
    if (strcmp(flag, "-h") == 0)
        return ACTION_HELP;
    if (strcmp(flag, "-V") == 0)
        return ACTION_VERSION;
    for (unsigned i = 0; action_names[i]; i++) {
        if (spelling_matches(span_of(flag), action_names[i]))
            return ACTION_HELP + i;
    }
    return ACTION_RUN;
}

static bool is_terminator(const char *argument)
{
    return strcmp(argument, "--") == 0;
}

static bool has_terminator(char **arguments)
{
    while (*arguments && !is_terminator(*arguments))
        arguments++;
    return *arguments != NULL;
}

/* Whether rest[0] is the value of the flag before it. After a switch it might be the program:
 * "--stats true" runs true(1), and "--stats true -- ls" runs ls. */
static bool is_value(const struct syntax *syntax, char **rest)
{
    if (!*rest || strncmp(*rest, "--", 2) == 0)
        return false;
    if (!syntax_is_switch(syntax))
        return true;
    if (**rest == '-')
        return false;
    uint64_t value = 0;
    bool is_valid = value_parse(syntax, span_of(*rest), &value);
    bool is_program = program_exists(*rest);
    return has_terminator(rest) ? is_valid || !is_program : is_valid && !is_program;
}

static void pass_on(enum option option, const char *value)
{
    char quoted[SCANNER_QUOTED_LIMIT];
    scanner_quote(value, quoted);
    char *setting = command_format("%s=%s", option_table[option].name, quoted);
    command_extend_variable(variable, LIST_BACK, ',', setting);
    free(setting);
}

/* Reads the option in `flag`, and takes its value off `*rest` if that is where it is. */
static bool read_option(const char *flag, char ***rest)
{
    struct span name = {flag, strchrnul(flag, '=')};
    enum option option = option_find(name);
    if (option == OPTION_COUNT) {
        complain_of_name(name, action_names, STYLE_FLAG);
        return false;
    }
    const struct syntax *syntax = option_table[option].syntax;
    const char *value = syntax_is_switch(syntax) ? "on" : NULL;
    if (*name.end == '=')
        value = name.end + 1;
    else if (is_value(syntax, *rest))
        value = *(*rest)++;

    uint64_t number = 0;
    if (!value || !value_parse(syntax, span_of(value), &number)) {
        complain_of_value(option, value ? span_of(value) : (struct span){0}, STYLE_FLAG);
        return false;
    }
    pass_on(option, value);
    return option_set(option_table[option].name, value);
}

/* Drops any quotes around the whole, which would stop being that once more is added. */
static void restore_variable(void)
{
    struct span settings = scanner_start(inherited);
    char *bare = command_format("%.*s", (int)span_size(settings), settings.start);
    command_extend_variable(variable, LIST_BACK, ',', bare);
    free(bare);
}

bool arguments_read(char **arguments, struct request *request)
{
    bool all_good = options_load(inherited);
    if (inherited)
        restore_variable();

    request->action = ACTION_RUN;
    while (*arguments && **arguments == '-') {
        const char *flag = *arguments++;
        if (is_terminator(flag))
            break;
        if (action_of(flag) != ACTION_RUN)
            request->action = action_of(flag);
        else
            all_good &= read_option(flag, &arguments);
    }
    request->program = arguments;
    return all_good;
}
