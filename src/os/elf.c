#include "os/elf.h"

enum { VERSION_IS_HIDDEN = 0x8000 };

/* No two parts of one image lie further apart than this. */
#define IMAGE_SPAN (4 * GIB)

struct elf_image elf_image_at(const Elf64_Ehdr *header)
{
    struct elf_image image = {0};
    const Elf64_Phdr *parts = (const Elf64_Phdr *)((const char *)header + header->e_phoff);
    for (const Elf64_Phdr *part = parts; part < parts + header->e_phnum; part++) {
        if (part->p_type == PT_DYNAMIC) {
            image.dynamic = (const Elf64_Dyn *)((const char *)header + part->p_offset);
            image.bias = (uintptr_t)image.dynamic - part->p_vaddr;
        }
    }
    return image;
}

const Elf64_Dyn *elf_next_entry(struct elf_image image, int64_t tag, const Elf64_Dyn *previous)
{
    for (const Elf64_Dyn *at = previous ? previous + 1 : image.dynamic; at && at->d_tag; at++)
        if (at->d_tag == tag)
            return at;
    return NULL;
}

size_t elf_number(struct elf_image image, int64_t tag)
{
    const Elf64_Dyn *entry = elf_next_entry(image, tag, NULL);
    return entry ? entry->d_un.d_val : 0;
}

/* These entries may or may not include the bias: glibc adds it in place where it can write, and
 * musl never does. We take it as added only if the address lies near the image. That it is above
 * the bias would not be enough, since gVisor links its vDSO at the top of memory. */
void *elf_table(struct elf_image image, int64_t tag)
{
    uintptr_t address = elf_number(image, tag);
    bool has_bias = (intptr_t)address >= (intptr_t)image.bias &&
                    address - (uintptr_t)image.dynamic + IMAGE_SPAN < 2 * IMAGE_SPAN;
    return (void *)(address && !has_bias ? address + image.bias : address);
}

/* The symbol after `index` in the hash chain for a name. 0 starts the chain, and ends it. */
static uint32_t gnu_chain_next(const uint32_t *table, const char *name, uint32_t index)
{
    uint32_t bucket_count = table[0];
    uint32_t first_hashed = table[1];
    const uint32_t *buckets = table + 4 + 2 * (size_t)table[2]; /* past the Bloom filter */
    if (index)
        return buckets[bucket_count + index - first_hashed] & 1 ? 0 : index + 1;
    uint32_t hash = 5381;
    for (; *name; name++)
        hash = hash * 33 + (uint8_t)*name;
    return bucket_count ? buckets[hash % bucket_count] : 0;
}

static uint32_t sysv_chain_next(const uint32_t *table, const char *name, uint32_t index)
{
    uint32_t bucket_count = table[0];
    const uint32_t *buckets = table + 2;
    if (index)
        return buckets[bucket_count + index];
    uint32_t hash = 0;
    for (; *name; name++) {
        hash = (hash << 4) + (uint8_t)*name;
        hash = (hash ^ (hash >> 24 & 0xf0)) & 0x0fffffff;
    }
    return bucket_count ? buckets[hash % bucket_count] : 0;
}

uint32_t elf_next_definition(struct elf_image image, const char *name, uint32_t previous)
{
    const uint32_t *gnu_hash = elf_table(image, DT_GNU_HASH);
    const uint32_t *sysv_hash = gnu_hash ? NULL : elf_table(image, DT_HASH);
    const Elf64_Sym *symbols = elf_table(image, DT_SYMTAB);
    const char *names = elf_table(image, DT_STRTAB);
    if (!symbols || !names || !(gnu_hash || sysv_hash))
        return 0;
    uint32_t index = previous;
    do
        index = gnu_hash ? gnu_chain_next(gnu_hash, name, index)
                         : sysv_chain_next(sysv_hash, name, index);
    while (index && (symbols[index].st_shndx == SHN_UNDEF ||
                     !elf_names_match(names + symbols[index].st_name, name)));
    return index;
}

void *elf_find(struct elf_image image, const char *name)
{
    uint32_t index = elf_next_definition(image, name, 0);
    const uint16_t *versions = index ? elf_table(image, DT_VERSYM) : NULL;
    while (index && versions && (versions[index] & VERSION_IS_HIDDEN))
        index = elf_next_definition(image, name, index);
    if (!index)
        return NULL;
    const Elf64_Sym *symbol = (const Elf64_Sym *)elf_table(image, DT_SYMTAB) + index;
    void *address = (void *)(image.bias + symbol->st_value);
    return ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC ? ((void *(*)(void))address)() : address;
}
