/* Gives a profile's addresses their functions and lines, and tells which are wrappers. */
#include "cli/report.h"
#include "diagnose/stack/symbols.h"
#include "os/loader/module.h"

#include <fnmatch.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/stat.h>

/* ---- Shorter forms of a demangled name ---- */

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

char *names_bare(const char *function)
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

void names_print(FILE *out, const char *function, size_t width)
{
    size_t size = strlen(function) <= width ? strlen(function) : parameters_start(function);
    char *bare = names_bare(function);
    if (size > width && *bare)
        fputs(bare, out);
    else
        fwrite(function, 1, size, out);
    free(bare);
}

/* ---- Wrappers: functions that only pass a request for memory on ---- */

/* Not "*alloc": node_alloc is a site worth knowing, and hiding it would blame its caller. */
/* clang-format off */
static const char *const functions[] = {
    "operator new*", "std::*", "__gnu_cxx::*",
    "_Zn[wa]m*", "_ZSt*", "_ZNSt*", "_ZNKSt*", "_ZN9__gnu_cxx*", /* the same, mangled */
    "alloc::*", "core::*", "hashbrown::*", "__rust_*", "__rdl_*",
    "*[Mm]alloc", "*[Mm]alloc0", "*[Mm]alloc_n", "*[Mm]alloc0_n", "*[Cc]alloc", "*[Zz]alloc",
    "*[Rr]ealloc", "*[Rr]ealloc_n", "*reallocarray", "*[mc]alloc_usable*", "*realloc_usable*",
    "*memalign", "*aligned_alloc", "*mem_alloc", "*strdup", "*strndup", "*memdup",
    "_start", "__libc_start_*", NULL};
/* clang-format on */
static const char *const files[] = {"*/include/c++/*", "/rustc/*", NULL};
static const char *const modules[] = {"libc.so*",      "libc-2.*",          "ld-linux*",
                                      "ld-musl*",      "libstdc++.so*",     "libc++.so*",
                                      "libc++abi.so*", "libslabmalloc.so*", NULL};

static bool matches_any(const char *text, const char *const *patterns)
{
    while (*patterns && fnmatch(*patterns, text, 0) != 0)
        patterns++;
    return *patterns != NULL;
}

static bool bare_name_matches(const char *function, const char *const *patterns)
{
    char *name = names_bare(function);
    name[strcspn(name, ".")] = '\0'; /* a compiler's copy, such as xmalloc.part.0 */
    bool is_match = matches_any(name, patterns);
    free(name);
    return is_match;
}

bool names_is_wrapper(const char *function, const char *file, const char *module)
{
    return bare_name_matches(function, functions) || matches_any(file, files) ||
           matches_any(module, modules);
}

/* ---- Finding a module's file ---- */

/* One address of the profile's. There is a call for each function that is inlined there. */
struct location {
    uintptr_t address;
    const char *module; /* its file's name; empty if there is none */
    const char *binary; /* its path here; NULL if it is not to be had */
    uintptr_t module_address;
    size_t first_call, call_count;
};

struct namer {
    struct heap_profile *profile;
    const struct request *request;
    bool has_skipped; /* a pattern of --skip has matched */
    struct symbols symbols;
    struct array locations, calls;
};

static const struct code *code_at(const struct heap_profile *profile, uintptr_t address)
{
    const struct code *code = array_find_floor(&profile->codes, address);
    return code && address < code->end ? code : NULL;
}

/* NULL if the profile does not have it. */
static const char *build_id_of(const struct heap_profile *profile, const char *path)
{
    for (size_t i = profile->build_ids.count; i-- > 0;) {
        const struct recorded_id *id = array_at(&profile->build_ids, i);
        const struct code *code = code_at(profile, id->code);
        if (code && strcmp(code->path, path) == 0)
            return id->text;
    }
    return NULL;
}

static bool has_build_id(const char *path, const char *id)
{
    struct file_view file = file_map(path);
    bool is_match = strcmp(module_id_of_image(file.bytes, file.size).text, id) == 0;
    file_unmap(file);
    return is_match;
}

/* The file that the process had at `path`, or NULL. It is better to show no names than those of
 * another build. */
static const char *find_binary(const struct namer *namer, const char *path)
{
    const struct heap_profile *profile = namer->profile;
    const char *root = namer->request->values[FLAG_ROOT] ? namer->request->values[FLAG_ROOT] : "";
    const char *id = build_id_of(profile, path);
    int folder_size = (int)(command_file_name(profile->path) - profile->path);
    const char *candidates[] = {
        command_format("%s%s", root, path),
        *root ? command_format("%s/%s", root, command_file_name(path)) : NULL, path,
        id ? command_format("%.*s%s" PROFILE_SAVED_PROGRAM, folder_size, profile->path, id) : NULL,
        id && profile->process ? command_format("/proc/%ld/exe", strtol(profile->process, NULL, 10))
                               : NULL};
    for (size_t i = 0; i < COUNT(candidates); i++) {
        struct stat status;
        if (!candidates[i] || stat(candidates[i], &status) != 0 || !S_ISREG(status.st_mode) ||
            (id && !has_build_id(candidates[i], id)))
            continue;
        if (!id && status.st_mtime > (profile->date ? (time_t)profile->date : profile->file_time))
            os_warn("warning: %s is newer than the profile, so its names may be wrong",
                    command_printable(path));
        return candidates[i];
    }
    os_warn("warning: %s is %s%s%s, so its functions have no names; --root says where to look",
            command_printable(path), file_mode(path) ? "not the build that ran" : "not here",
            id ? ", which has build id " : "", id ? id : "");
    return NULL;
}

/* ---- From addresses to calls ---- */

static void list_locations(struct namer *namer)
{
    struct heap_profile *profile = namer->profile;
    struct array addresses = {.item_size = sizeof(uintptr_t)};
    if (!array_append(&addresses, profile->addresses.items, profile->addresses.count))
        command_exit_for_lack_of_memory();
    symbols_drop_repeats(&addresses);
    array_sort(&profile->codes, array_by_address);
    const char *module = "";
    const char *binary = NULL;
    struct file_view file = {0};
    for (size_t i = 0; i < addresses.count; i++) {
        uintptr_t address = *(uintptr_t *)array_at(&addresses, i);
        const struct code *code = code_at(profile, address);
        struct location *location =
            command_push(&namer->locations, &(struct location){address, .module = ""});
        if (!code)
            continue;
        if (strcmp(module, code->path) != 0) {
            module = code->path;
            binary = find_binary(namer, module);
            file = binary ? file_map(binary) : (struct file_view){0};
        }
        location->module = command_file_name(module);
        location->binary = binary;
        location->module_address = binary_address_at(file, address - code->start + code->offset);
        if (binary)
            symbols_expect(&namer->symbols, binary, location->module_address);
    }
    array_dispose(&addresses);
}

/* Relative to the working directory, if the file is below that. */
static const char *shorten(const char *file)
{
    static char here[PATH_MAX];
    if (!here[0])
        file_working_directory(here, sizeof here);
    size_t size = strlen(here);
    if (size && strncmp(file, here, size) == 0 && file[size] == '/')
        file += size + 1;
    while (strncmp(file, "./", 2) == 0)
        file += 2;
    return file;
}

/* A pattern of --skip matches a function, whole or bare, or a module's file name. */
static bool is_skipped(struct namer *namer, const char *function, const char *module)
{
    const char *const *patterns = namer->request->skipped.items;
    bool is_match = patterns && (matches_any(function, patterns) || matches_any(module, patterns) ||
                                 bare_name_matches(function, patterns));
    namer->has_skipped |= is_match;
    return is_match;
}

static void add_call(struct namer *namer, const struct location *location,
                     const struct place *place)
{
    const char *module = location->module;
    bool has_name = strcmp(place->function, "??") != 0;
    char *where = place->line ? command_format("%s:%u", shorten(place->file), place->line)
                  : *module   ? command_format("%s+%#" PRIxPTR, module, location->module_address)
                              : command_format("%#" PRIxPTR, location->address);
    struct call call = {.place = command_printable(where)};
    call.function = has_name ? command_printable(place->function) : call.place;
    call.is_wrapper = is_skipped(namer, call.function, module) ||
                      names_is_wrapper(place->function, place->file, module);
    command_push(&namer->calls, &call);
    free(where);
}

static void name_location(struct namer *namer, struct location *location)
{
    static const struct place unknown = {.function = "??", .file = ""};
    const struct place *place =
        location->binary ? symbols_find(&namer->symbols, location->binary, location->module_address)
                         : &unknown;
    location->first_call = namer->calls.count;
    do {
        add_call(namer, location, place);
        location->call_count++;
    } while (place++->is_inlined);
}

/* ---- From calls to traces ---- */

static void list_calls(const struct namer *namer, const struct trace *trace, struct array *list)
{
    static const struct call nobody = {"(no stack)", "(no stack)", false};
    list->count = 0;
    for (size_t i = 0; i < trace->address_count; i++) {
        const uintptr_t *address = array_at(&namer->profile->addresses, trace->first_address + i);
        const struct location *location = array_find_floor(&namer->locations, *address);
        for (size_t j = 0; j < location->call_count; j++)
            command_push(list,
                         &(const struct call *){array_at(&namer->calls, location->first_call + j)});
    }
    if (!list->count)
        command_push(list, &(const struct call *){&nobody});
}

/* Leaves out the wrappers at one end, and the start-up code at the other. A stack that is all
 * wrappers stays whole. */
static void keep_calls(struct trace *trace, const struct call *const *calls, size_t end)
{
    ASSUME(end > 0); /* list_calls gives an empty stack one call */
    size_t first = 0;
    while (first < end && calls[first]->is_wrapper)
        first++;
    bool is_all_wrappers = first == end;
    first = is_all_wrappers ? 0 : first;
    while (!is_all_wrappers && calls[end - 1]->is_wrapper)
        end--;
    trace->wrapper = first ? calls[first - 1] : NULL;
    trace->calls.at = calloc(2 * end, sizeof(struct call *));
    if (!trace->calls.at)
        command_exit_for_lack_of_memory();
    trace->calls.is_by_function = true;
    trace->callers.at = trace->calls.at + end;
    for (size_t i = first; i < end; i++) {
        trace->calls.at[trace->calls.count++] = calls[end - 1 - (i - first)];
        if (is_all_wrappers || !calls[i]->is_wrapper)
            trace->callers.at[trace->callers.count++] = calls[i];
    }
}

void names_find(struct heap_profile *profile, const struct request *request)
{
    struct namer namer = {profile, request, .locations.item_size = sizeof(struct location),
                          .calls.item_size = sizeof(struct call)};
    list_locations(&namer);
    for (size_t i = 0; i < namer.locations.count; i++)
        name_location(&namer, array_at(&namer.locations, i));
    if (request->skipped.count && !namer.has_skipped)
        os_warn("warning: --skip matches no function in %s; a pattern must match a whole name, and "
                "* stands for any text",
                profile->path);

    struct array list = {.item_size = sizeof(struct call *)};
    for (size_t i = 0; i < profile->traces.count; i++) {
        list_calls(&namer, array_at(&profile->traces, i), &list);
        keep_calls(array_at(&profile->traces, i), list.items, list.count);
    }
}
