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
        *module = (struct module){map->l_name,
                                  map->l_addr,
                                  found.dlfo_eh_frame,
                                  (uintptr_t)found.dlfo_map_start,
                                  (uintptr_t)found.dlfo_map_end,
                                  map};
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

static uint64_t build_id_among(const char *notes, size_t size, size_t align)
{
    for (size_t at = 0; at + sizeof(Elf64_Nhdr) <= size;) {
        const Elf64_Nhdr *note = (const Elf64_Nhdr *)(notes + at);
        size_t contents = round_up(at + sizeof *note + note->n_namesz, align);
        uint64_t id;
        at = round_up(contents + note->n_descsz, align);
        if (at <= size && note->n_type == NT_GNU_BUILD_ID && note->n_descsz >= sizeof id &&
            note->n_namesz == sizeof "GNU" && memcmp(note + 1, "GNU", sizeof "GNU") == 0) {
            memcpy(&id, notes + contents, sizeof id);
            return id;
        }
    }
    return 0;
}

/* Linkers put the headers and the notes first. Nothing beyond that page is sure to be readable. */
uint64_t module_build_id(const struct module *module)
{
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)module->start;
    if (!module->link_map || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0 ||
        header->e_phoff + header->e_phnum * sizeof(Elf64_Phdr) > SMALLEST_PAGE_SIZE)
        return 0;
    const Elf64_Phdr *parts = (const Elf64_Phdr *)(module->start + header->e_phoff);
    uint64_t id = 0;
    for (const Elf64_Phdr *part = parts; !id && part < parts + header->e_phnum; part++) {
        uintptr_t notes = module->bias + part->p_vaddr;
        if (part->p_type == PT_NOTE && notes - module->start + part->p_memsz <= SMALLEST_PAGE_SIZE)
            id = build_id_among((const char *)notes, part->p_memsz, part->p_align == 8 ? 8 : 4);
    }
    return id;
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
