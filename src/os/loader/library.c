#include "os/loader/library.h"

#include "os/kernel.h"
#include "os/loader/module.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>

enum { VERSION_IS_HIDDEN = 0x8000 };

/* Libraries may need each other in a circle. A C++ runtime is two steps from its user. */
enum { DEEPEST_DEPENDENCY = 3 };

/* ---- One library's tables ---- */

struct tables {
    Elf64_Sym *symbols;
    const char *names;
    const uint16_t *versions;
    const uint32_t *gnu_hash, *sysv_hash;
    size_t soname; /* an offset in `names` */
};

static struct tables tables_of(const struct link_map *library)
{
    struct tables tables = {0};
    for (const Elf64_Dyn *entry = library->l_ld; entry && entry->d_tag != DT_NULL; entry++) {
        /* glibc adds the bias in place where it can write; musl never does. */
        uintptr_t value = entry->d_un.d_ptr;
        void *address = (void *)(value < library->l_addr ? value + library->l_addr : value);
        if (entry->d_tag == DT_SYMTAB)
            tables.symbols = address;
        else if (entry->d_tag == DT_STRTAB)
            tables.names = address;
        else if (entry->d_tag == DT_VERSYM)
            tables.versions = address;
        else if (entry->d_tag == DT_GNU_HASH)
            tables.gnu_hash = address;
        else if (entry->d_tag == DT_HASH)
            tables.sysv_hash = address;
        else if (entry->d_tag == DT_SONAME)
            tables.soname = value;
    }
    return tables;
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

/* Likewise for the symbols that define the name, of which there is one for each version. */
static uint32_t next_definition(const struct tables *tables, const char *name, uint32_t index)
{
    if (!tables->symbols || !tables->names || !(tables->gnu_hash || tables->sysv_hash))
        return 0;
    do
        index = tables->gnu_hash ? gnu_chain_next(tables->gnu_hash, name, index)
                                 : sysv_chain_next(tables->sysv_hash, name, index);
    while (index && (tables->symbols[index].st_shndx == SHN_UNDEF ||
                     !library_names_match(tables->names + tables->symbols[index].st_name, name)));
    return index;
}

void *library_find_in(const struct link_map *library, const char *name)
{
    struct tables tables = tables_of(library);
    uint32_t index = next_definition(&tables, name, 0);
    while (index && tables.versions && (tables.versions[index] & VERSION_IS_HIDDEN))
        index = next_definition(&tables, name, index);
    if (!index || !tables.symbols)
        return NULL;
    const Elf64_Sym *symbol = &tables.symbols[index];
    void *address = (void *)(library->l_addr + symbol->st_value);
    return ELF64_ST_TYPE(symbol->st_info) == STT_GNU_IFUNC ? ((void *(*)(void))address)() : address;
}

/* ---- The list ---- */

extern Elf64_Dyn own_dynamic_section[] __asm__("_DYNAMIC") __attribute__((weak));

/* Whoever sets these finds the same values. The release of `own` pairs with own_library. */
static _Atomic(const struct link_map *) own, last_at_start;

static bool is_static_program(void)
{
    for (const Elf64_Dyn *entry = own_dynamic_section; entry && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_NEEDED)
            return false;
    return true;
}

/* Not dl_iterate_phdr: programs that wrap it call dlsym, whose wrapper comes here. */
static const struct link_map *ask_for_own_library(void)
{
    struct link_map *library = NULL;
#ifdef DLFO_STRUCT_HAS_EH_DBASE
#pragma weak _dl_find_object
    struct dl_find_object found; /* unlike dladdr1, this reads no symbols */
    if (_dl_find_object && _dl_find_object(own_dynamic_section, &found) == 0)
        return found.dlfo_link_map;
#endif
#ifdef __GLIBC__
    Dl_info info;
    dladdr1(own_dynamic_section, &info, (void **)&library, RTLD_DL_LINKMAP);
#else
    dlinfo(dlopen(NULL, RTLD_LAZY), RTLD_DI_LINKMAP, &library);
    while (library && library->l_ld != own_dynamic_section)
        library = library->l_next;
#endif
    return library;
}

static const struct link_map *own_library(void)
{
    const struct link_map *library = atomic_load_explicit(&own, memory_order_acquire);
    if (library || is_static_program())
        return library;
    library = ask_for_own_library();
    for (const struct link_map *later = library; later; later = later->l_next)
        POKE(last_at_start, later);
    atomic_store_explicit(&own, library, memory_order_release);
    return library;
}

void library_init(void)
{
    own_library();
}

static const struct link_map *first_library(void)
{
    const struct link_map *library = own_library();
    while (library && library->l_prev)
        library = library->l_prev;
    return library;
}

struct definition library_find_before(const char *name)
{
    for (const struct link_map *at = first_library(); at && at != PEEK(own); at = at->l_next) {
        void *address = library_find_in(at, name);
        if (address)
            return (struct definition){address, at};
    }
    return (struct definition){0};
}

struct definition library_find_after(const char *name)
{
    const struct link_map *at = own_library();
    while (at && at != PEEK(last_at_start) && (at = at->l_next)) {
        void *address = library_find_in(at, name);
        if (address)
            return (struct definition){address, at};
    }
    return (struct definition){0};
}

void *library_find_wrapped(const char *name)
{
    void *address = library_find_after(name).address;
    for (const struct link_map *at = own_library(); !address && at && (at = at->l_prev);)
        address = library_find_in(at, name);
    return address;
}

uintptr_t library_loader_bias(void)
{
#ifdef __GLIBC__
    return getauxval(AT_BASE);
#else
    return 0;
#endif
}

/* ---- Libraries that come and go ---- */

static const struct link_map *library_named(const char *soname)
{
    for (const struct link_map *at = first_library(); at; at = at->l_next) {
        struct tables tables = tables_of(at);
        if (tables.soname && library_names_match(tables.names + tables.soname, soname))
            return at;
    }
    return NULL;
}

/* Looks in the libraries that are exactly `depth` dependencies away. */
static void *find_at_depth(const struct link_map *library, const char *name, int depth)
{
    if (!library || depth == 0)
        return library ? library_find_in(library, name) : NULL;
    const char *names = tables_of(library).names;
    void *address = NULL;
    for (const Elf64_Dyn *entry = library->l_ld; !address && entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_NEEDED)
            address = find_at_depth(library_named(names + entry->d_un.d_val), name, depth - 1);
    return address;
}

struct near_search {
    uintptr_t users_bias;
    const char *name;
    void *address;
};

static int search_under_lock(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)info;
    (void)size;
    struct near_search *search = context;
    const struct link_map *user = first_library();
    while (user && user->l_addr != search->users_bias)
        user = user->l_next;
    for (int depth = 0; depth <= DEEPEST_DEPENDENCY && !search->address; depth++)
        search->address = find_at_depth(user, search->name, depth);
    for (const struct link_map *at = first_library(); at && !search->address; at = at->l_next)
        search->address = library_find_in(at, search->name);
    return true;
}

void *library_find_near(const void *user, const char *name)
{
    struct module module = {0};
    module_find((uintptr_t)user, &module);
    struct near_search search = {module.bias, name, NULL};
    dl_iterate_phdr(search_under_lock, &search);
    return search.address;
}

struct text_search {
    uintptr_t bias;
    const char *text;
};

static int search_constants(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    const struct text_search *search = context;
    for (size_t i = 0; info->dlpi_addr == search->bias && i < info->dlpi_phnum; i++) {
        const Elf64_Phdr *header = &info->dlpi_phdr[i];
        if (header->p_type == PT_LOAD && (header->p_flags & (PF_R | PF_W)) == PF_R &&
            memmem((void *)(info->dlpi_addr + header->p_vaddr), header->p_filesz, search->text,
                   strlen(search->text)))
            return true;
    }
    return false;
}

bool library_mentions(uintptr_t address, const char *text)
{
    struct module module;
    return module_find(address, &module) &&
           dl_iterate_phdr(search_constants, &(struct text_search){module.bias, text});
}

/* ---- Rewriting a table ---- */

/* The pages of the loaded part of a library around `address`. */
struct part {
    uintptr_t address, start, size;
    int protection;
};

static int find_part(struct dl_phdr_info *info, size_t size, void *context)
{
    (void)size;
    struct part *part = context;
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const Elf64_Phdr *header = &info->dlpi_phdr[i];
        uintptr_t start = info->dlpi_addr + header->p_vaddr;
        if (header->p_type != PT_LOAD || part->address - start >= header->p_memsz)
            continue;
        part->start = round_down(start, kernel_page_size());
        part->size = start + header->p_memsz - part->start;
        /* Where code shares the part with the table, other threads may be running it. */
        part->protection = PROT_READ | (header->p_flags & PF_W ? PROT_WRITE : 0) |
                           (header->p_flags & PF_X ? PROT_EXEC : 0);
        return true;
    }
    return false;
}

static int protect(const struct part *part, int protection)
{
    return (int)-KERNEL(SYS_mprotect, (long)part->start, (long)part->size, protection);
}

int library_redirect(const struct link_map *library, const char *const *names, size_t count)
{
    struct tables tables = tables_of(library);
    struct part part = {.address = (uintptr_t)tables.symbols};
    if (!tables.symbols || !dl_iterate_phdr(find_part, &part))
        return ENOENT;
    int error = protect(&part, part.protection | PROT_WRITE);
    if (error)
        return error;
    for (size_t i = 0; i < count; i++) {
        uintptr_t address = (uintptr_t)library_find_in(own_library(), names[i]);
        for (uint32_t at = 0; address && (at = next_definition(&tables, names[i], at));)
            tables.symbols[at].st_value = address - library->l_addr;
    }
    protect(&part, part.protection);
    return 0;
}
