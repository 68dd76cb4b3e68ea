#include "os/loader/module.h"

#include "os/memory.h"

#include <dlfcn.h>
#include <link.h>
#include <string.h>
#include <sys/auxv.h>

struct module_search {
    uintptr_t address;
    struct module *module;
};

static int match_module(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    struct module_search *module_search = context;
    bool is_program = (uintptr_t)info->dlpi_phdr == getauxval(AT_PHDR);
    struct module module = {.path = is_program ? "" : info->dlpi_name, .bias = info->dlpi_addr};
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const Elf64_Phdr *part = &info->dlpi_phdr[i];
        uintptr_t start = info->dlpi_addr + part->p_vaddr;
        if (part->p_type == PT_GNU_EH_FRAME)
            module.unwind_index = (const uint8_t *)start;
        if (part->p_type == PT_LOAD && part->p_offset == 0 && (part->p_flags & PF_R))
            module.image = (const char *)start;
        if (part->p_type == PT_LOAD && module_search->address - start < part->p_memsz) {
            module.start = start;
            module.end = start + part->p_memsz;
        }
    }
    bool is_match = module_contains(&module, module_search->address);
    if (is_match)
        *module_search->module = module;
    return is_match;
}

#ifdef DLFO_STRUCT_HAS_EH_DBASE
#pragma weak _dl_find_object
#endif

bool module_find(uintptr_t address, struct module *module)
{
#ifdef DLFO_STRUCT_HAS_EH_DBASE
    /* A static program has no loader to wait for, and allocates while it sets this function up. */
    if (_dl_find_object && getauxval(AT_BASE)) {
        struct dl_find_object found;
        if (_dl_find_object((void *)address, &found) != 0)
            return false;
        const struct link_map *map = found.dlfo_link_map;
        /* If the program has gaps between its parts, glibc gives the start of just one part. */
        uintptr_t image = map->l_name[0] ? (uintptr_t)found.dlfo_map_start
                                         : round_down(getauxval(AT_PHDR), SMALLEST_PAGE_SIZE);
        *module = (struct module){map->l_name,
                                  map->l_addr,
                                  found.dlfo_eh_frame,
                                  (uintptr_t)found.dlfo_map_start,
                                  (uintptr_t)found.dlfo_map_end,
                                  map,
                                  (const char *)image};
        return true;
    }
#endif
    return dl_iterate_phdr(match_module, &(struct module_search){address, module});
}

/* dlopen adds to the end of the list, so whatever precedes the loader came with the program. */
bool module_can_be_unloaded(const struct module *module)
{
    struct module loader;
    if (!module->link_map || !module_find(getauxval(AT_BASE), &loader))
        return false;
    const struct link_map *map = loader.link_map;
    while (map && map != module->link_map)
        map = map->l_prev;
    return !map;
}

/* ---- Build ids ---- */

struct note_contents {
    const uint8_t *bytes;
    size_t size;
};

static struct note_contents build_id_among(const char *notes, size_t size, size_t align)
{
    for (size_t at = 0; at + sizeof(Elf64_Nhdr) <= size;) {
        const Elf64_Nhdr *note = (const Elf64_Nhdr *)(notes + at);
        size_t contents = round_up(at + sizeof *note + note->n_namesz, align);
        at = round_up(contents + note->n_descsz, align);
        if (contents + note->n_descsz <= size && note->n_type == NT_GNU_BUILD_ID &&
            note->n_namesz == sizeof "GNU" && memcmp(note + 1, "GNU", sizeof "GNU") == 0)
            return (struct note_contents){(const uint8_t *)notes + contents, note->n_descsz};
    }
    return (struct note_contents){0};
}

/* The file may be damaged, so every offset is checked. */
static struct note_contents build_id_in(const char *image, size_t size)
{
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)image;
    struct note_contents id = {0};
    if (!image || size < sizeof *header || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0 ||
        header->e_phoff % sizeof(uint64_t) ||
        header->e_phnum * sizeof(Elf64_Phdr) > excess_over(size, header->e_phoff))
        return id;
    for (size_t i = 0; !id.size && i < header->e_phnum; i++) {
        const Elf64_Phdr *part = (const Elf64_Phdr *)(image + header->e_phoff) + i;
        if (part->p_type == PT_NOTE && part->p_offset % sizeof(uint32_t) == 0 &&
            part->p_offset < size && part->p_filesz <= size - part->p_offset)
            id = build_id_among(image + part->p_offset, part->p_filesz, part->p_align == 8 ? 8 : 4);
    }
    return id;
}

struct build_id module_id_of_image(const char *image, size_t size)
{
    struct note_contents note = build_id_in(image, size);
    struct build_id id = {""};
    for (size_t i = 0; i < min_size(2 * note.size, BUILD_ID_DIGITS); i++)
        id.text[i] = "0123456789abcdef"[i % 2 ? note.bytes[i / 2] % 16 : note.bytes[i / 2] / 16];
    return id;
}

/* Linkers put the headers and the notes first. Nothing beyond that page is sure to be readable. */
struct build_id module_id(const struct module *module)
{
    return module_id_of_image(module->image, SMALLEST_PAGE_SIZE);
}

uint64_t module_id_prefix(const struct module *module)
{
    struct note_contents note = build_id_in(module->image, SMALLEST_PAGE_SIZE);
    uint64_t prefix = 0;
    if (note.size >= sizeof prefix)
        memcpy(&prefix, note.bytes, sizeof prefix);
    return prefix;
}

bool module_is_permanent(void)
{
#ifdef SLAB_EMBED
    struct module own;
    return module_find((uintptr_t)module_is_permanent, &own) && !own.path[0];
#else
    return true;
#endif
}
