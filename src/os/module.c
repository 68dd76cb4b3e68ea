#include "os/module.h"

#include <dlfcn.h>
#include <link.h>
#include <sys/auxv.h>

struct search {
    uintptr_t address;
    struct module *module;
};

static int match_module(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    struct search *search = context;
    bool is_program = (uintptr_t)info->dlpi_phdr == getauxval(AT_PHDR);
    struct module module = {.path = is_program ? "" : info->dlpi_name, .bias = info->dlpi_addr};
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const Elf64_Phdr *part = &info->dlpi_phdr[i];
        uintptr_t start = info->dlpi_addr + part->p_vaddr;
        if (part->p_type == PT_GNU_EH_FRAME)
            module.unwind_index = (const uint8_t *)start;
        if (part->p_type == PT_LOAD && search->address - start < part->p_memsz) {
            module.start = start;
            module.end = start + part->p_memsz;
        }
    }
    bool is_match = module_contains(&module, search->address);
    if (is_match)
        *search->module = module;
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
    return dl_iterate_phdr(match_module, &(struct search){address, module});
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

bool module_is_permanent(void)
{
#ifdef SLAB_EMBED
    struct module own;
    return module_find((uintptr_t)module_is_permanent, &own) && !own.path[0];
#else
    return true;
#endif
}
