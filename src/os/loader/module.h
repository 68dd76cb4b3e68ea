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
    const char *image;           /* where the start of its file is mapped, or NULL */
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

/* The hash that the linker made of a module's contents, in hexadecimal; empty if there is none. */
enum { BUILD_ID_DIGITS = 64 };

struct build_id {
    char text[BUILD_ID_DIGITS + 1];
};

struct build_id module_id(const struct module *module);

/* From the first `size` bytes of a module's file. */
struct build_id module_id_of_image(const char *image, size_t size);

/* Its first eight bytes, or 0. */
uint64_t module_id_prefix(const struct module *module);

/* False if this code is part of a plugin, which can be unloaded while the process goes on. */
bool module_is_permanent(void);

#endif
