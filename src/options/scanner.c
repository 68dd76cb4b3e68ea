#include "options/scanner.h"

static bool starts_with_any(struct span text, const char *characters)
{
    return text.start < text.end && strchr(characters, *text.start);
}

static bool starts_with_quote(struct span text)
{
    return span_first_quote(text).size != 0;
}

static struct span after(struct span part, struct span whole)
{
    return (struct span){part.end, whole.end};
}

/* Skips white space and `characters`. */
static struct span skip(struct span text, const char *characters)
{
    for (;; text.start++) {
        text.start = span_skip_space(text);
        if (!starts_with_any(text, characters))
            return text;
    }
}

/* What comes before the first white space or one of `enders`. */
static struct span first_word(struct span text, const char *enders)
{
    struct span rest = text;
    while (rest.start < rest.end && !starts_with_any(rest, enders) &&
           span_skip_space(rest) == rest.start)
        rest.start++;
    return (struct span){text.start, rest.start};
}

/* Skips separators and comments. */
static struct span skip_to_setting(struct span text)
{
    for (text = skip(text, ",:;"); starts_with_any(text, "#"); text = skip(text, ",:;")) {
        while (text.start < text.end && !starts_with_any(text, "\r\n"))
            text.start++;
    }
    return text;
}

/* The setting whose name starts `text`, as yet without its value. */
static struct setting identify(struct span text)
{
    struct span name = first_word(text, ",:;=#");
    enum option option = option_find(name);
    bool is_negated = option == OPTION_COUNT;
    return (struct setting){name, is_negated ? option_find_negated(name) : option, is_negated, {0}};
}

/* Whether a value, or more of one, could start here, rather than another setting or nothing. */
static bool could_be_value(struct span text)
{
    if (starts_with_quote(text) || starts_with_any(text, "/"))
        return true;
    struct setting next = identify(text);
    return span_size(next.name) && next.option == OPTION_COUNT &&
           !starts_with_any(skip(after(next.name, text), ""), "=");
}

/* The quote that closes the one at the start of `text`; its start is NULL if none does. An editor
 * may curl a quote the wrong way, or leave one straight. So a curly double quote is closed by any
 * double quote, and likewise for single ones. */
static struct span closing_quote(struct span text)
{
    struct quote opening = span_first_quote(text);
    for (const char *at = text.start + opening.size; at < text.end; at++) {
        struct quote quote = span_first_quote((struct span){at, text.end});
        if (quote.plain != opening.plain || quote.size > opening.size)
            continue;
        if (quote.size > 1 || at + 1 == text.end || at[1] != *at)
            return (struct span){at, at + quote.size};
        at++;
    }
    return (struct span){0};
}

/* Where a numeric value ends. It includes its unit, even after a space. It also includes the rest
 * of "1,5G" or "1 000", so that those are rejected whole rather than read as 1. */
static const char *number_end(const struct syntax *syntax, struct span text)
{
    bool has_units = !syntax || syntax->units[0].text[0];
    struct span word = first_word(text, ",:;#");
    while (span_size(word) && is_digit(word.end[-1])) {
        struct span next = skip(after(word, text), ",:");
        bool is_unit = has_units && next.start == span_skip_space(after(word, text));
        if (!starts_with_any(next, "0123456789") && !(is_unit && could_be_value(next)))
            break;
        word = first_word(next, ",:;#");
    }
    return word.end;
}

static struct span first_value(const struct syntax *syntax, struct span text)
{
    struct span rest = text;
    if (starts_with_quote(text)) {
        struct span closing = closing_quote(text);
        rest.start = closing.end ? closing.end : text.end;
    } else if (!syntax || syntax->units) {
        return (struct span){text.start, number_end(syntax, text)};
    }
    bool is_bare_path = syntax && syntax_is_text(syntax) && !starts_with_quote(text);
    return (struct span){text.start, first_word(rest, is_bare_path ? ",:;" : ",:;#").end};
}

/* The value after a name that has no equals sign, as in "limit 512M" or "stats:json". */
static struct span loose_value(const struct syntax *syntax, struct span text)
{
    struct span none = {0};
    text = skip(text, ":");
    if (!could_be_value(text))
        return none;
    struct span value = first_value(syntax, text);
    uint64_t number = 0;
    if (!syntax)
        return is_digit(*text.start) ? value : none;
    return !syntax_is_switch(syntax) || value_parse(syntax, value, &number) ? value : none;
}

struct span scanner_start(const char *text)
{
    struct span all = span_without_quotes(span_trim(span_of(text)));
    if (!memchr(all.start, '#', span_size(all)))
        return all;
    struct span settings = {all.start, all.start};
    for (struct setting setting; scanner_next(&all, &setting);)
        settings.end = all.start;
    return settings;
}

bool scanner_next(struct span *rest, struct setting *setting)
{
    *rest = skip_to_setting(*rest);
    if (rest->start == rest->end)
        return false;
    *setting = identify(*rest);
    const struct syntax *syntax =
        setting->option < OPTION_COUNT ? option_table[setting->option].syntax : NULL;

    struct span equals = skip(after(setting->name, *rest), "");
    if (starts_with_any(equals, "=")) {
        struct span text = {equals.start + 1, equals.end};
        if (could_be_value(skip(text, "")))
            text = skip(text, "");
        setting->value = first_value(syntax, text);
    } else if (!setting->is_negated || !syntax) {
        setting->value = loose_value(syntax, equals);
    }
    rest->start = setting->value.start ? setting->value.end : setting->name.end;
    return true;
}

bool scanner_unquote(struct span value, char text[OPTION_TEXT_LIMIT])
{
    char quote = '\0';
    if (starts_with_quote(value)) {
        struct span closing = closing_quote(value);
        if (closing.end != value.end)
            return false;
        struct quote opening = span_first_quote(value);
        quote = opening.plain;
        value = (struct span){value.start + opening.size, closing.start};
    }
    size_t size = 0;
    for (const char *at = value.start; at < value.end; at += *at == quote ? 2 : 1) {
        if (size == OPTION_TEXT_LIMIT - 1)
            return false;
        text[size++] = *at;
    }
    text[size] = '\0';
    return true;
}

void scanner_quote(const char *text, char value[SCANNER_QUOTED_LIMIT])
{
    struct span all = span_of(text);
    bool needs_quotes = starts_with_quote(all) || first_word(all, ",:;=#\"'").end != all.end;
    if (needs_quotes)
        *value++ = '"';
    for (; *text; text++) {
        if (*text == '"')
            *value++ = '"';
        *value++ = *text;
    }
    if (needs_quotes)
        *value++ = '"';
    *value = '\0';
}
