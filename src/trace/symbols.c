#include "trace/symbols.h"

#include "os/file.h"
#include "os/module.h"

#include <elf.h>
#include <inttypes.h>
#include <string.h>

enum { PROGRAM_PATH_LIMIT = 1024 };

struct function {
    uintptr_t start, end; /* in the file's addresses */
    const char *name;     /* in the table's `file` */
};

struct table {
    uintptr_t bias; /* tells the modules apart */
    struct file_view file;
    struct array functions; /* in ascending order */
};

/* ---- Reading a file, which may have been replaced by anything ---- */

/* NULL unless that many items lie within the file. */
static const void *items_at(struct file_view file, uint64_t offset, uint64_t count, size_t size)
{
    bool is_inside = offset <= file.size && count <= (file.size - offset) / size;
    bool is_aligned = size == 1 || offset % sizeof(uint64_t) == 0;
    return file.bytes && is_inside && is_aligned ? file.bytes + offset : NULL;
}

static void add_functions(struct table *table, const Elf64_Shdr *section, const Elf64_Shdr *strings)
{
    size_t count = section->sh_size / sizeof(Elf64_Sym);
    const Elf64_Sym *symbols = items_at(table->file, section->sh_offset, count, sizeof *symbols);
    const char *names = items_at(table->file, strings->sh_offset, strings->sh_size, 1);
    if (!symbols || !names || !strings->sh_size || names[strings->sh_size - 1])
        return;
    for (const Elf64_Sym *symbol = symbols; symbol < symbols + count; symbol++) {
        if (ELF64_ST_TYPE(symbol->st_info) != STT_FUNC || !symbol->st_size ||
            symbol->st_name >= strings->sh_size)
            continue;
        array_push(&table->functions,
                   &(struct function){symbol->st_value, symbol->st_value + symbol->st_size,
                                      names + symbol->st_name});
    }
}

/* Of several names for one function, the last wins; so the plainest goes last. */
static bool comes_before(const void *first, const void *second)
{
    const struct function *a = first;
    const struct function *b = second;
    return a->start != b->start ? a->start < b->start : strspn(a->name, "_") > strspn(b->name, "_");
}

static void read_functions(struct table *table)
{
    const Elf64_Ehdr *header = items_at(table->file, 0, 1, sizeof *header);
    if (!header || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0)
        return;
    const Elf64_Shdr *sections =
        items_at(table->file, header->e_shoff, header->e_shnum, sizeof *sections);
    for (size_t i = 0; sections && i < header->e_shnum; i++)
        if ((sections[i].sh_type == SHT_SYMTAB || sections[i].sh_type == SHT_DYNSYM) &&
            sections[i].sh_link < header->e_shnum)
            add_functions(table, &sections[i], &sections[sections[i].sh_link]);
    array_sort(&table->functions, comes_before);
}

/* ---- Looking up ---- */

static const struct table *find_table(struct symbols *symbols, uintptr_t bias, const char *path)
{
    for (size_t i = 0; i < symbols->tables.count; i++) {
        const struct table *table = array_at(&symbols->tables, i);
        if (table->bias == bias)
            return table;
    }
    struct table empty = {.bias = bias, .functions = {.item_size = sizeof(struct function)}};
    symbols->tables.item_size = sizeof empty;
    if (!array_push(&symbols->tables, &empty))
        return NULL;
    struct table *table = array_at(&symbols->tables, symbols->tables.count - 1);
    table->file = file_map(path);
    read_functions(table);
    return table;
}

static const char *find_name(const struct table *table, uintptr_t address)
{
    const struct function *function = table ? array_find_floor(&table->functions, address) : NULL;
    return function && address < function->end ? function->name : "??";
}

/* Unquoted, so that it can be pasted into a command; but nothing in it may move the cursor. */
static void write_printable(struct writer *out, const char *text)
{
    for (; *text; text++)
        writer_put(out, (unsigned char)*text < ' ' || *text == '\x7f' ? "?" : text, 1);
}

void symbols_write_trace(struct symbols *symbols, struct writer *out, const uintptr_t *addresses,
                         size_t depth)
{
    char program[PROGRAM_PATH_LIMIT];
    file_program_path(program, sizeof program);
    for (size_t i = 0; i < depth; i++) {
        uintptr_t call = addresses[i] - 1; /* the return address may be on the next line */
        struct module module;
        writer_format(out, "    #%zu ", i);
        if (!module_find(call, &module)) {
            writer_format(out, "?? (0x%" PRIxPTR ")\n", call);
            continue;
        }
        const char *path = module.path[0] ? module.path : program;
        write_printable(out, find_name(find_table(symbols, module.bias, path), call - module.bias));
        writer_format(out, " (");
        write_printable(out, path);
        writer_format(out, "+0x%" PRIxPTR ")\n", call - module.bias);
    }
}

void symbols_dispose(struct symbols *symbols)
{
    for (size_t i = 0; i < symbols->tables.count; i++) {
        struct table *table = array_at(&symbols->tables, i);
        array_dispose(&table->functions);
        file_unmap(table->file);
    }
    array_dispose(&symbols->tables);
}
