#include "os/elf.h"
#include "support/test.h"

#include <string.h>
#include <sys/auxv.h>

#ifdef __aarch64__
#define CLOCK_NAME "__kernel_clock_gettime"
#else
#define CLOCK_NAME "__vdso_clock_gettime"
#endif

static _Alignas(16) char copy[4 * KIB];

static uintptr_t find(const char *image, const char *name)
{
    return (uintptr_t)elf_find(elf_image_at((const Elf64_Ehdr *)image), name);
}

static const char *find_vdso(void)
{
    const char *vdso = (const char *)getauxval(AT_SYSINFO_EHDR);
    if (!vdso)
        test_skip("this process has no vDSO");
    return vdso;
}

/* Returns whether it had the other kind. */
static bool hide_hash_table(char *image, Elf64_Sxword hidden)
{
    const Elf64_Ehdr *header = (const Elf64_Ehdr *)image;
    const Elf64_Phdr *part = (const Elf64_Phdr *)(image + header->e_phoff);
    while (part->p_type != PT_DYNAMIC)
        part++;
    bool has_other = false;
    for (Elf64_Dyn *entry = (Elf64_Dyn *)(image + part->p_offset); entry->d_tag; entry++) {
        entry->d_tag = entry->d_tag == hidden ? DT_DEBUG : entry->d_tag;
        has_other |= entry->d_tag == DT_HASH || entry->d_tag == DT_GNU_HASH;
    }
    return has_other;
}

TEST(the_clock_is_found_by_either_kind_of_hash_table)
{
    static const Elf64_Sxword kinds[] = {DT_HASH, DT_GNU_HASH};
    const char *vdso = find_vdso();
    uintptr_t offset = find(vdso, CLOCK_NAME) - (uintptr_t)vdso;
    assert_in_range(offset, 1, 64 * KIB);
    for (size_t i = 0; i < COUNT(kinds); i++) {
        if (hide_hash_table(memcpy(copy, vdso, sizeof copy), kinds[i]))
            assert_int_equal(find(copy, CLOCK_NAME), (uintptr_t)copy + offset);
        assert_int_equal(find(copy, "no such function"), 0);
    }
}

/* gVisor links its vDSO at the top of memory, and maps it elsewhere. */
TEST(an_image_that_was_linked_at_a_high_address_is_not_taken_for_relocated)
{
    const uintptr_t high = 0xffffffffff700000;
    const char *vdso = find_vdso();
    struct elf_image image = elf_image_at(memcpy(copy, vdso, sizeof copy));
    Elf64_Sym *symbols = elf_table(image, DT_SYMTAB);
    symbols[elf_next_definition(image, CLOCK_NAME, 0)].st_value += high;
    static const int64_t tables[] = {DT_HASH, DT_GNU_HASH, DT_SYMTAB, DT_STRTAB, DT_VERSYM};
    for (size_t i = 0; i < COUNT(tables); i++) {
        Elf64_Dyn *entry = (Elf64_Dyn *)(uintptr_t)elf_next_entry(image, tables[i], NULL);
        if (entry)
            entry->d_un.d_ptr += high;
    }
    image.bias -= high;
    assert_int_equal((char *)elf_find(image, CLOCK_NAME) - copy,
                     find(vdso, CLOCK_NAME) - (uintptr_t)vdso);
}
