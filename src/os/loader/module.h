/* The program and its shared libraries, as the loader has mapped them. Nothing here allocates. */
#ifndef OS_LOADER_MODULE_H
#define OS_LOADER_MODULE_H

#include "base/base.h"

struct module {
    const char *path;            /* the loader's own string; empty for the program */
    uintptr_t bias;              /* an address in memory, less the same address in the file */
    const uint8_t *unwind_index; /* its .eh_frame_hdr, or NULL */
    uintptr_t start, end;        /* a part of it, around the address that it was found by */
    const void *link_map;        /* NULL if finding it took a lock */
};

static inline bool module_contains(const struct module *module, uintptr_t address)
{
    return address >= module->start && address < module->end;
}

/* Finds the module around an address. With glibc 2.35 or later this takes no lock. Elsewhere it
 * takes the one that guards the list of modules, so call it with none of the allocator's held. */
bool module_find(uintptr_t address, struct module *module);

/* Whether dlclose might unload it. False, too, if it would take a lock to notice that. */
bool module_can_be_unloaded(const struct module *module);

/* The start of the hash that the linker made of its contents; 0 if that is not to be had. */
uint64_t module_build_id(const struct module *module);

/* False if this code is part of a plugin, which can be unloaded while the process goes on. */
bool module_is_permanent(void);

#endif
