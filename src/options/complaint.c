#include "options/complaint.h"

#include "os/output.h"

#include <stdio.h>

/* Bytes of the user's text that a complaint repeats. */
enum { EXCERPT_LIMIT = 48 };

struct excerpt {
    char text[4 * EXCERPT_LIMIT + sizeof "..."];
};

/* Escapes all but printable ASCII: that keeps it to one line, and shows up look-alike letters. */
static struct excerpt excerpt_of(struct span typed)
{
    struct excerpt excerpt = {0};
    char *out = excerpt.text;
    for (size_t i = 0; i < min_size(span_size(typed), EXCERPT_LIMIT); i++) {
        unsigned char byte = (unsigned char)typed.start[i];
        out += snprintf(out, sizeof "\\xff", byte >= ' ' && byte <= '~' ? "%c" : "\\x%02x", byte);
    }
    if (span_size(typed) > EXCERPT_LIMIT)
        memcpy(out, "...", sizeof "...");
    return excerpt;
}

struct option_label option_label(const char *name, enum name_style style)
{
    struct option_label label;
    (void)snprintf(label.text, sizeof label.text, "%s%s", style == STYLE_FLAG ? "--" : "", name);
    for (char *at = label.text; *at; at++) {
        if (*at == '_' && style == STYLE_FLAG)
            *at = '-';
    }
    return label;
}

static const char *source_of(enum name_style style)
{
    return style == STYLE_FLAG ? "" : "SLABMALLOC_OPTIONS: ";
}

void complain_of_name(struct span name, const char *const *other_names, enum name_style style)
{
    struct guess guess = {.typed = name};
    for (size_t i = 0; i < OPTION_COUNT; i++)
        spelling_offer(&guess, option_table[i].name);
    for (; other_names && *other_names; other_names++)
        spelling_offer(&guess, *other_names);
    os_warn("%sunknown option '%s'; did you mean '%s'?", source_of(style), excerpt_of(name).text,
            option_label(guess.best, style).text);
}

static const char *nearest_keyword(const struct keyword *list, struct span typed)
{
    struct guess guess = {.typed = typed};
    for (; list->text[0]; list++)
        spelling_offer(&guess, list->text);
    return guess.best ? guess.best : "";
}

/* The nearest keyword, or the same number with the nearest unit. False if neither would do. */
static bool suggest(const struct syntax *syntax, struct span value, struct excerpt *suggestion)
{
    struct span number = value_number_part(value);
    struct span rest = {number.end, value.end};
    char *text = suggestion->text;
    if (syntax->units && span_size(number)) {
        /* With "1,5G" there is no telling what was meant. */
        for (const char *at = rest.start; at < rest.end; at++) {
            if (is_digit(*at))
                return false;
        }
        (void)snprintf(text, sizeof suggestion->text, "%.*s%s",
                       (int)min_size(span_size(number), EXCERPT_LIMIT), number.start,
                       nearest_keyword(syntax->units, span_trim(rest)));
    } else if (syntax->keywords && span_size(value)) {
        (void)snprintf(text, sizeof suggestion->text, "%s",
                       nearest_keyword(syntax->keywords, value));
    } else {
        return false;
    }
    uint64_t parsed = 0;
    return value_parse(syntax, span_of(text), &parsed);
}

void complain_of_value(enum option option, struct span value, enum name_style style)
{
    const struct syntax *syntax = option_table[option].syntax;
    struct option_label label = option_label(option_table[option].name, style);
    struct excerpt suggestion;
    if (!value.start)
        os_warn("%s%s needs a value: %s", source_of(style), label.text, syntax->expected);
    else if (suggest(syntax, value, &suggestion))
        os_warn("%sbad value '%s' for %s (expected %s); did you mean '%s'?", source_of(style),
                excerpt_of(value).text, label.text, syntax->expected, suggestion.text);
    else
        os_warn("%sbad value '%s' for %s (expected %s)", source_of(style), excerpt_of(value).text,
                label.text, syntax->expected);
}
