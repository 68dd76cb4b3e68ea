#include "diagnose/stack/symbols.h"

#include <string.h>

struct answer {
    uintptr_t address;
    size_t first_place;
};

struct known_module {
    struct binary binary;
    struct array expected; /* addresses */
    struct array answers;  /* in ascending order */
    const char *path;
};

static const struct place nowhere = {"??", "", 0, false};

/* Ends an array of bytes with a zero, and keeps it till the end. NULL if there is no memory. */
static char *keep_text(struct symbols *symbols, struct array *text)
{
    symbols->texts.item_size = sizeof *text;
    if (array_push(text, "") && !text->has_failed && array_push(&symbols->texts, text))
        return text->items;
    array_dispose(text);
    return NULL;
}

static struct known_module *find_module(struct symbols *symbols, const char *path)
{
    for (size_t i = 0; i < symbols->modules.count; i++) {
        struct known_module *module = array_at(&symbols->modules, i);
        if (strcmp(module->path, path) == 0)
            return module;
    }
    struct array copy = {.item_size = 1};
    array_append(&copy, path, strlen(path));
    struct known_module fresh = {.expected = {.item_size = sizeof(uintptr_t)},
                                 .answers = {.item_size = sizeof(struct answer)},
                                 .path = keep_text(symbols, &copy)};
    symbols->modules.item_size = sizeof fresh;
    symbols->places.item_size = sizeof(struct place);
    if (!fresh.path || !array_push(&symbols->modules, &fresh))
        return NULL;
    struct known_module *module = array_at(&symbols->modules, symbols->modules.count - 1);
    module->binary = binary_open(path);
    return module;
}

static struct answer *find_answer(const struct known_module *module, uintptr_t address)
{
    struct answer *answer = array_find_floor(&module->answers, address);
    return answer && answer->address == address ? answer : NULL;
}

/* ---- Reading what the symbolizer says ---- */

/* NULL at the end, and for a line that was cut short. */
static char *take_line(char **text)
{
    char *line = *text;
    char *end = strchr(line, '\n');
    if (!end)
        return NULL;
    *end = '\0';
    *text = end + 1;
    return line;
}

static uintptr_t read_number(const char *text, size_t base)
{
    static const char digits[] = "0123456789abcdef";
    uintptr_t value = 0;
    for (const char *digit; (digit = memchr(digits, *text++, base));)
        value = value * base + (uintptr_t)(digit - digits);
    return value;
}

/* `location` is such as "notes.c:12 (discriminator 1)" or "??:?". */
static struct place read_place(const char *function, char *location)
{
    char *colon = strrchr(location, ':');
    unsigned line = colon ? (unsigned)read_number(colon + 1, 10) : 0;
    if (colon)
        *colon = '\0';
    return (struct place){function, line ? location : "", line, false};
}

/* Without debugging information, addr2line offers the nearest symbol, however far away that is.
 * With it, it prefers a C library's inner name for a function to the one that people know. */
static void correct_name(struct place *place, const char *symbol)
{
    bool is_plain = symbol && symbol[0] != '_' && !strchr(symbol, '.');
    if (is_plain || (symbol && strcmp(place->function, nowhere.function) == 0))
        place->function = symbol;
    else if (!symbol && !place->line)
        place->function = nowhere.function;
}

/* Reads the places of one address, up to the line that has the next. */
static void read_answer(struct symbols *symbols, struct known_module *module, uintptr_t address,
                        char **text)
{
    size_t first = symbols->places.count;
    for (char *function, *location; strncmp(*text, "0x", 2) != 0 && (function = take_line(text)) &&
                                    (location = take_line(text));) {
        struct place place = read_place(function, location);
        place.is_inlined = true;
        array_push(&symbols->places, &place);
    }
    struct answer *answer = find_answer(module, address);
    if (!answer || symbols->places.count == first)
        return;
    struct place *outermost = array_at(&symbols->places, symbols->places.count - 1);
    outermost->is_inlined = false;
    correct_name(outermost, binary_function_at(&module->binary, address));
    answer->first_place = first;
}

/* ---- Asking ---- */

static void ask(struct symbols *symbols, struct known_module *module, size_t first, size_t count)
{
    struct question question = {module->path, &module->binary, array_at(&module->expected, first),
                                count};
    struct array bytes = {.item_size = 1};
    symbolizer_ask(&symbols->symbolizer, &question, &bytes);
    char *text = keep_text(symbols, &bytes);
    for (const char *line; text && (line = take_line(&text));)
        if (strncmp(line, "0x", 2) == 0)
            read_answer(symbols, module, read_number(line + 2, 16), &text);
}

static void drop_repeats(struct array *addresses)
{
    uintptr_t *items = addresses->items;
    size_t kept = 0;
    array_sort(addresses, array_by_address);
    for (size_t i = 0; i < addresses->count; i++)
        if (!kept || items[i] != items[kept - 1])
            items[kept++] = items[i];
    addresses->count = kept;
}

/* The symbol table gives the first answers, and the symbolizer may give better ones. */
static void answer_expected(struct symbols *symbols, struct known_module *module)
{
    struct array *expected = &module->expected;
    drop_repeats(expected);
    for (size_t i = 0; i < expected->count; i++) {
        struct answer answer = {*(uintptr_t *)array_at(expected, i), symbols->places.count};
        struct place place = nowhere;
        correct_name(&place, binary_function_at(&module->binary, answer.address));
        if (array_push(&symbols->places, &place))
            array_push(&module->answers, &answer);
    }
    array_sort(&module->answers, array_by_address);
    for (size_t i = 0; module->binary.file.bytes && i < expected->count; i += SYMBOLIZER_BATCH)
        ask(symbols, module, i, min_size(expected->count - i, SYMBOLIZER_BATCH));
    expected->count = 0;
}

void symbols_expect(struct symbols *symbols, const char *path, uintptr_t address)
{
    struct known_module *module = find_module(symbols, path);
    if (module && !find_answer(module, address))
        array_push(&module->expected, &address);
}

const struct place *symbols_find(struct symbols *symbols, const char *path, uintptr_t address)
{
    struct known_module *module = find_module(symbols, path);
    if (!module)
        return &nowhere;
    if (!find_answer(module, address) && array_push(&module->expected, &address))
        answer_expected(symbols, module);
    const struct answer *answer = find_answer(module, address);
    return answer ? array_at(&symbols->places, answer->first_place) : &nowhere;
}

uintptr_t symbols_address_at(struct symbols *symbols, const char *path, uint64_t offset)
{
    const struct known_module *module = find_module(symbols, path);
    return module ? binary_address_at(&module->binary, offset) : offset;
}

void symbols_shorten(const char *function, char name[SHORT_NAME_LIMIT])
{
    static const char spelt_out[] =
        "std::__cxx11::basic_string<char, std::char_traits<char>, std::allocator<char> >";
    const char *limit = name + SHORT_NAME_LIMIT - sizeof "std::string...";
    while (*function && name < limit) {
        if (strncmp(function, spelt_out, strlen(spelt_out)) == 0) {
            name = stpcpy(name, "std::string");
            function += strlen(spelt_out);
            function += strncmp(function, " >", 2) == 0;
        } else {
            *name++ = *function++;
        }
    }
    stpcpy(name, *function ? "..." : "");
}

void symbols_dispose(struct symbols *symbols)
{
    for (size_t i = 0; i < symbols->modules.count; i++) {
        struct known_module *module = array_at(&symbols->modules, i);
        binary_close(&module->binary);
        array_dispose(&module->expected);
        array_dispose(&module->answers);
    }
    for (size_t i = 0; i < symbols->texts.count; i++)
        array_dispose(array_at(&symbols->texts, i));
    array_dispose(&symbols->modules);
    array_dispose(&symbols->places);
    array_dispose(&symbols->texts);
}
