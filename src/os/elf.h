/* The dynamic section of an ELF image in memory: a library, the program, or the kernel's vDSO. This
 * is the only code that reads one. It calls nothing in libc, since a tracer that wraps even strcmp
 * would look for the real one with dlsym, whose wrapper comes back here. */
#ifndef OS_ELF_H
#define OS_ELF_H

#include "base/base.h"

#include <elf.h>

struct elf_image {
    uintptr_t bias;           /* an address in memory, less the same address in the file */
    const Elf64_Dyn *dynamic; /* may be NULL */
};

/* For an image that lies in memory as it does in its file, as the vDSO does. */
struct elf_image elf_image_at(const Elf64_Ehdr *header);

/* The first entry with this tag after `previous`, or from the start if that is NULL; or NULL. */
const Elf64_Dyn *elf_next_entry(struct elf_image image, int64_t tag, const Elf64_Dyn *previous);

/* What the first entry with this tag holds, as a number or as an address; 0 if there is none. */
size_t elf_number(struct elf_image image, int64_t tag);
void *elf_table(struct elf_image image, int64_t tag);

/* The number of the next symbol that defines a name; there is one for each version. 0 starts the
 * search, and ends it. */
uint32_t elf_next_definition(struct elf_image image, const char *name, uint32_t previous);

/* The image's own definition of a name, in its default version; or NULL. */
void *elf_find(struct elf_image image, const char *name);

static inline bool elf_names_match(const char *a, const char *b)
{
    for (; *a && *a == *b; a++)
        b++;
    return *a == *b;
}

#endif
