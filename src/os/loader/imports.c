#include "os/loader/imports.h"

#include "os/kernel.h"
#include "os/memory.h"

#include <link.h>
#include <string.h>
#include <sys/mman.h>

#ifdef __aarch64__
enum { CALL_SLOT = R_AARCH64_JUMP_SLOT, ADDRESS_SLOT = R_AARCH64_GLOB_DAT };
#elif defined(__x86_64__)
enum { CALL_SLOT = R_X86_64_JUMP_SLOT, ADDRESS_SLOT = R_X86_64_GLOB_DAT };
#else /* No relocation has this type, so nothing is redirected. */
enum { CALL_SLOT = INT32_MAX, ADDRESS_SLOT = INT32_MAX };
#endif

struct importer {
    uintptr_t bias;
    uintptr_t locked_start, locked_end; /* the pages that the loader made read-only afterwards */
    uintptr_t entries[DT_JMPREL + 1];   /* of the dynamic section, by tag */
};

/* glibc adds the bias to these entries in place, where it can; musl does not. */
static const void *table_of(const struct importer *importer, size_t tag)
{
    uintptr_t address = importer->entries[tag];
    return (const void *)(address < importer->bias ? address + importer->bias : address);
}

static void write_slot(const struct importer *importer, uintptr_t slot, void (*function)(void))
{
    long page = (long)round_down(slot, os_page_size());
    long size = (long)os_page_size();
    bool is_locked = slot >= importer->locked_start && slot < importer->locked_end;
    if (is_locked && KERNEL(SYS_mprotect, page, size, PROT_READ | PROT_WRITE) != 0)
        return;
    *(void (**)(void))slot = function;
    if (is_locked)
        KERNEL(SYS_mprotect, page, size, PROT_READ);
}

static void redirect_table(const struct importer *importer, size_t tag, size_t size_tag,
                           const struct redirection *list)
{
    const Elf64_Rela *relocations = table_of(importer, tag);
    const Elf64_Sym *symbols = table_of(importer, DT_SYMTAB);
    const char *names = table_of(importer, DT_STRTAB);
    for (size_t i = 0; i < importer->entries[size_tag] / sizeof *relocations; i++) {
        uint64_t type = ELF64_R_TYPE(relocations[i].r_info);
        const Elf64_Sym *symbol = &symbols[ELF64_R_SYM(relocations[i].r_info)];
        /* A symbol with a value is what other modules call, the replacement among them. */
        if ((type != CALL_SLOT && type != ADDRESS_SLOT) || symbol->st_value)
            continue;
        for (const struct redirection *each = list; each->name; each++)
            if (strcmp(names + symbol->st_name, each->name) == 0)
                write_slot(importer, importer->bias + relocations[i].r_offset, each->replacement);
    }
}

static int redirect_module(struct dl_phdr_info *module, size_t size, void *list)
{
    (void)size;
    struct importer importer = {.bias = module->dlpi_addr};
    const Elf64_Dyn *entry = NULL;
    for (size_t i = 0; i < module->dlpi_phnum; i++) {
        const Elf64_Phdr *part = &module->dlpi_phdr[i];
        uintptr_t start = importer.bias + part->p_vaddr;
        if (part->p_type == PT_DYNAMIC)
            entry = (const Elf64_Dyn *)start;
        if (part->p_type == PT_GNU_RELRO) {
            importer.locked_start = round_down(start, os_page_size());
            importer.locked_end = round_down(start + part->p_memsz, os_page_size());
        }
    }
    for (; entry && entry->d_tag != DT_NULL; entry++)
        if ((uint64_t)entry->d_tag < COUNT(importer.entries))
            importer.entries[entry->d_tag] = entry->d_un.d_val;
    redirect_table(&importer, DT_RELA, DT_RELASZ, list);
    redirect_table(&importer, DT_JMPREL, DT_PLTRELSZ, list);
    return 0;
}

void imports_redirect(const struct redirection *list)
{
    dl_iterate_phdr(redirect_module, (void *)(uintptr_t)list);
}
