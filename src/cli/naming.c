#include "cli/naming.h"

#include "cli/command.h"
#include "cli/wrappers.h"
#include "diagnose/stack/symbols.h"
#include "os/file.h"

#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

/* One address of the profile's. There is a call for each function that is inlined there. */
struct spot {
    uintptr_t address;
    const char *module; /* NULL if there is none */
    bool is_readable;
    uintptr_t module_address;
    size_t first_call, call_count;
};

struct namer {
    struct heap_profile *profile;
    struct symbols symbols;
    struct array spots, calls;
};

/* ---- From addresses to calls ---- */

static void list_spots(struct namer *namer)
{
    struct array sorted = {.item_size = sizeof(uintptr_t)};
    for (size_t i = 0; i < namer->profile->addresses.count; i++)
        command_push(&sorted, array_at(&namer->profile->addresses, i));
    array_sort(&sorted, array_by_address);
    const uintptr_t *addresses = sorted.items;
    for (size_t i = 0; i < sorted.count; i++)
        if (i == 0 || addresses[i] != addresses[i - 1])
            command_push(&namer->spots, &(struct spot){.address = addresses[i]});
    array_dispose(&sorted);
}

static bool check_module(const struct heap_profile *profile, const char *path)
{
    struct stat status;
    bool is_there = stat(path, &status) == 0 && S_ISREG(status.st_mode);
    char *name = command_printable(path);
    if (!is_there)
        os_warn("warning: %s is not here, so its functions have no names", name);
    else if (status.st_mtime > profile->file_time)
        os_warn("warning: %s is newer than the profile, so its names may be wrong", name);
    free(name);
    return is_there;
}

static void find_modules(struct namer *namer)
{
    const struct code *previous = NULL;
    bool is_readable = false;
    array_sort(&namer->profile->codes, array_by_address);
    for (size_t i = 0; i < namer->spots.count; i++) {
        struct spot *spot = array_at(&namer->spots, i);
        const struct code *code = array_find_floor(&namer->profile->codes, spot->address);
        if (!code || spot->address >= code->end)
            continue;
        if (code != previous)
            is_readable = check_module(namer->profile, code->path);
        previous = code;
        spot->module = code->path;
        spot->is_readable = is_readable;
        spot->module_address = spot->address - code->start + code->offset;
        if (!is_readable)
            continue;
        spot->module_address =
            symbols_address_at(&namer->symbols, code->path, spot->module_address);
        symbols_expect(&namer->symbols, code->path, spot->module_address);
    }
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

static struct call describe(const struct spot *spot, const struct place *place)
{
    const char *module = spot->module ? command_file_name(spot->module) : "";
    char *where = place->line    ? command_format("%s:%u", shorten(place->file), place->line)
                  : spot->module ? command_format("%s+%#" PRIxPTR, module, spot->module_address)
                                 : command_format("%#" PRIxPTR, spot->address);
    struct call call = {.place = command_printable(where),
                        .is_wrapper = wrappers_include(place->function, place->file, module)};
    bool has_name = strcmp(place->function, "??") != 0;
    call.function = has_name ? command_printable(place->function) : call.place;
    free(where);
    return call;
}

static void name_spot(struct namer *namer, struct spot *spot)
{
    static const struct place unknown = {.function = "??", .file = ""};
    const struct place *place =
        spot->is_readable ? symbols_find(&namer->symbols, spot->module, spot->module_address)
                          : &unknown;
    spot->first_call = namer->calls.count;
    do {
        struct call call = describe(spot, place);
        command_push(&namer->calls, &call);
        spot->call_count++;
    } while (place++->is_inlined);
}

/* ---- From calls to origins ---- */

static void list_calls(const struct namer *namer, const struct origin *origin, struct array *list)
{
    for (size_t i = 0; i < origin->address_count; i++) {
        const uintptr_t *address = array_at(&namer->profile->addresses, origin->first_address + i);
        const struct spot *spot = array_find_floor(&namer->spots, *address);
        for (size_t j = 0; j < spot->call_count; j++)
            command_push(list,
                         &(const struct call *){array_at(&namer->calls, spot->first_call + j)});
    }
}

/* A stack that is all wrappers stays whole. */
static void trim(struct origin *origin)
{
    size_t first = 0;
    while (first < origin->call_count && origin->calls[first]->is_wrapper)
        first++;
    if (first == origin->call_count)
        return;
    while (origin->calls[origin->call_count - 1]->is_wrapper)
        origin->call_count--;
    origin->wrapper = first ? origin->calls[first - 1] : NULL;
    origin->calls += first;
    origin->call_count -= first;
}

void naming_name_calls(struct heap_profile *profile)
{
    static const struct call nobody = {"(no stack)", "(no stack)", false};
    struct namer namer = {.profile = profile,
                          .spots.item_size = sizeof(struct spot),
                          .calls.item_size = sizeof(struct call)};
    list_spots(&namer);
    find_modules(&namer);
    for (size_t i = 0; i < namer.spots.count; i++)
        name_spot(&namer, array_at(&namer.spots, i));

    struct array list = {.item_size = sizeof(struct call *)};
    struct origin *origins = profile->origins.items;
    for (size_t i = 0; i < profile->origins.count; i++) {
        size_t start = list.count;
        list_calls(&namer, &origins[i], &list);
        if (list.count == start)
            command_push(&list, &(const struct call *){&nobody});
        origins[i].call_count = list.count - start;
    }
    /* Only now has the list stopped moving. */
    for (size_t i = 0, start = 0; i < profile->origins.count; i++) {
        origins[i].calls = array_at(&list, start);
        start += origins[i].call_count;
        trim(&origins[i]);
    }
    symbols_dispose(&namer.symbols);
    array_dispose(&namer.spots);
}
