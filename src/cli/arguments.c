/* The command line. */
#include "cli/command.h"
#include "options/scanner.h"
#include "options/table.h"
#include "os/output.h"

#include <limits.h>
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

/* The flags that are not options. The first four are in the order of enum action. */
static const char *const own_flags[] = {"help", "version", "classes", "report", "html", "show",
                                        "base", "top",     "root",    "skip",   NULL};

/* ---- Words, as a shell hands them over from a pasted line or from a script with CRLF ---- */

static struct span without_return(const char *word)
{
    struct span text = span_of(word);
    text.end -= text.end > text.start && text.end[-1] == '\r';
    return text;
}

/* Editors join "--" into one long dash. */
static bool is_terminator(const char *word)
{
    struct span text = without_return(word);
    size_t dash = span_dash_size(text);
    return dash == 1 ? span_size(text) == 2 && word[1] == '-' : dash && dash == span_size(text);
}

static bool is_flag(const char *word)
{
    if (command_is_dash(word))
        return false;
    return *word == '-' || (span_dash_size(span_of(word)) && !launch_can_find(word));
}

static bool has_terminator(char **words)
{
    while (*words && !is_terminator(*words))
        words++;
    return *words != NULL;
}

/* Frees `value`. */
static char *join(char *value, const char *word)
{
    char *joined = command_format("%s %s", value, word);
    free(value);
    return joined;
}

/* A new string: the value that starts with `word`. To a shell, curly quotes hold no words together,
 * so this takes the others off `*rest`. */
static char *take_value(const char *word, char ***rest)
{
    char *value = command_format("%s", word);
    struct span text = without_return(value);
    for (char **next = *rest; span_first_quote(text).size > 1; text = without_return(value)) {
        if (span_without_quotes(text).start != text.start) {
            *rest = next;
            text = span_without_quotes(text);
            break;
        }
        if (!*next || is_terminator(*next)) {
            text = without_return(word);
            break;
        }
        value = join(value, *next++);
    }
    char *bare = command_format("%.*s", (int)span_size(text), text.start);
    free(value);
    return bare;
}

/* ---- Options ---- */

/* Whether rest[0] is meant for the flag before it, whose value would then be `value`. It might be
 * the program: "--stats true" runs true(1), and "--stats true -- ls" runs ls. */
static bool belongs_to_flag(const struct syntax *syntax, const char *value, char **rest)
{
    uint64_t number = 0;
    bool is_valid = value_parse(syntax, span_of(value), &number);
    bool is_program = launch_can_find(*rest);
    return has_terminator(rest) ? is_valid || !is_program : is_valid && !is_program;
}

static bool is_value(const char *word)
{
    return word && !is_terminator(word) && strncmp(word, "--", 2) != 0;
}

static bool is_value_of(const struct syntax *syntax, char **rest)
{
    if (!syntax_is_switch(syntax))
        return is_value(*rest);
    return *rest && !is_flag(*rest) && belongs_to_flag(syntax, *rest, rest);
}

/* As in "--limit 512 MB". Frees `value`. */
static char *add_unit(const struct syntax *syntax, char *value, char ***rest)
{
    bool is_bare_number = syntax->units && *value && !*value_number_part(span_of(value)).end;
    if (!is_bare_number || !**rest || !***rest || is_flag(**rest))
        return value;
    struct span unit = without_return(**rest);
    char *joined = command_format("%s %.*s", value, (int)span_size(unit), unit.start);
    bool is_unit = belongs_to_flag(syntax, joined, *rest);
    *rest += is_unit;
    free(is_unit ? value : joined);
    return is_unit ? joined : value;
}

static void pass_on(enum option option, const char *value)
{
    char quoted[SCANNER_QUOTED_LIMIT];
    scanner_quote(value, quoted);
    char *setting = command_format("%s=%s", option_table[option].name, quoted);
    command_extend_variable(variable, LIST_BACK, ',', setting);
    free(setting);
}

/* Children may start in other folders. Returns a new string, or NULL to leave the value as it is.
 * In a profile's path, "%%" stands for a per cent sign. */
static char *whole_path_for(enum option option, const char *value)
{
    if (*value == '/' || (option != OPTION_SUPPRESSIONS && option != OPTION_HEAP_PROFILE))
        return NULL;
    char *whole = realpath(option == OPTION_SUPPRESSIONS ? value : ".", NULL);
    if (!whole || option == OPTION_SUPPRESSIONS)
        return whole;
    char folder[2 * PATH_MAX] = "";
    for (size_t i = 0, size = 0; whole[i]; i++)
        size += (size_t)sprintf(folder + size, whole[i] == '%' ? "%%%c" : "%c", whole[i]);
    free(whole);
    bool fits = strlen(folder) + strlen("/") + strlen(value) < OPTION_TEXT_LIMIT;
    return fits ? command_format("%s/%s", folder, value) : NULL;
}

/* `value` is NULL if there is none. */
static bool set_option(enum option option, const char *value)
{
    uint64_t number = 0;
    if (!value || !value_parse(option_table[option].syntax, span_of(value), &number)) {
        complain_of_value(option, value ? span_of(value) : (struct span){0}, STYLE_FLAG);
        return false;
    }
    bool is_set = option_set(option_table[option].name, value);
    char *whole_path = option_get(option) ? whole_path_for(option, value) : NULL;
    pass_on(option, whole_path ? whole_path : value);
    free(whole_path);
    return is_set;
}

/* `attached` is what follows "=" in the flag, or NULL. Otherwise the value may come off `*rest`. */
static bool read_option(enum option option, const char *attached, char ***rest)
{
    const struct syntax *syntax = option_table[option].syntax;
    if (!attached && !is_value_of(syntax, *rest))
        return set_option(option, syntax_is_switch(syntax) ? "on" : NULL);
    const char *word = attached ? attached : *(*rest)++;
    char *value = add_unit(syntax, take_value(word, rest), rest);
    bool is_good = set_option(option, value);
    free(value);
    return is_good;
}

/* ---- The command's own flags ---- */

static enum action action_of(const char *flag, struct span name)
{
    if (strcmp(flag, "-h") == 0)
        return ACTION_HELP;
    if (strcmp(flag, "-V") == 0)
        return ACTION_VERSION;
    for (enum action action = ACTION_HELP; action <= ACTION_REPORT; action++)
        if (spelling_matches(name, own_flags[action - ACTION_HELP]))
            return action;
    return ACTION_RUN;
}

/* NULL for a flag that is not the report's. */
static const char **report_field(struct report_request *report, struct span name)
{
    const struct {
        const char *name;
        const char **field;
    } fields[] = {{"report", &report->profile}, {"html", &report->page}, {"show", &report->measure},
                  {"base", &report->base},      {"top", &report->top},   {"root", &report->root}};
    for (size_t i = 0; i < COUNT(fields); i++)
        if (spelling_matches(name, fields[i].name))
            return fields[i].field;
    if (!spelling_matches(name, "skip"))
        return NULL;
    command_push(&report->skipped, &(const char *){""});
    command_push(&report->skipped, &(const char *){NULL});
    return array_at(&report->skipped, --report->skipped.count - 1);
}

static bool read_flag(const char *flag, char ***rest, struct request *request)
{
    const char *equals = strchr(flag, '=');
    const char *attached = equals ? equals + 1 : NULL;
    struct span name = equals ? (struct span){flag, equals} : without_return(flag);
    if (option_find(name) != OPTION_COUNT) {
        bool is_good = read_option(option_find(name), attached, rest);
        /* Only the flag counts for --report: the variable may be set for a whole container. */
        static char output[OPTION_TEXT_LIMIT];
        if (option_find(name) == OPTION_OUTPUT) {
            option_get_text(OPTION_OUTPUT, output);
            request->report.output = output[0] ? output : NULL;
        }
        return is_good;
    }
    enum option negated = attached ? OPTION_COUNT : option_find_negated(name);
    if (negated != OPTION_COUNT)
        return set_option(negated, option_off(negated));

    enum action action = action_of(flag, name);
    if (action != ACTION_RUN && request->action != ACTION_HELP)
        request->action = action;
    const char **field = report_field(&request->report, name);
    if (field && (attached || is_value(**rest))) {
        const char *word = attached ? attached : *(*rest)++;
        *field = take_value(word, rest);
    } else if (field && action != ACTION_REPORT) {
        os_warn("%.*s needs a value", (int)span_size(name), name.start);
        return false;
    } else if (action == ACTION_RUN) {
        complain_of_name(name, own_flags, STYLE_FLAG);
        return false;
    }
    return true;
}

/* The profile may also come last: "--report --html page.html heap". */
static bool check_report(struct request *request)
{
    struct report_request *report = &request->report;
    if (request->action != ACTION_REPORT) {
        bool has_report_flag = report->page || report->measure || report->base || report->top ||
                               report->root || report->skipped.count;
        if (has_report_flag)
            os_warn("--html, --show, --base, --top, --skip and --root go with --report FILE, "
                    "after a run with --heap-profile FILE");
        return !has_report_flag;
    }
    if (!report->profile && *request->program) {
        const char *word = *request->program++;
        report->profile = take_value(word, &request->program);
    }
    if (!report->profile || *request->program)
        os_warn("--report reads one file, which a run with --heap-profile FILE has written");
    return report->profile && !*request->program;
}

/* ---- The whole line ---- */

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

    *request = (struct request){.action = ACTION_RUN, .report.skipped.item_size = sizeof(char *)};
    while (*arguments && is_flag(*arguments)) {
        const char *flag = *arguments++;
        if (is_terminator(flag))
            break;
        all_good &= read_flag(flag, &arguments, request);
    }
    request->program = arguments;
    return all_good && (request->action == ACTION_HELP || check_report(request));
}
