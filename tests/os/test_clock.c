#include "os/clock.h"
#include "support/test.h"

#include <elf.h>
#include <string.h>
#include <sys/auxv.h>

#ifdef __aarch64__
#define CLOCK_NAME "__kernel_clock_gettime"
#else
#define CLOCK_NAME "__vdso_clock_gettime"
#endif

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
    static _Alignas(16) char copy[4 * KIB];
    static const Elf64_Sxword kinds[] = {DT_HASH, DT_GNU_HASH};
    const char *vdso = (const char *)getauxval(AT_SYSINFO_EHDR);
    if (!vdso)
        test_skip("this process has no vDSO");
    uintptr_t offset = os_find_in_vdso(vdso, CLOCK_NAME) - (uintptr_t)vdso;
    assert_in_range(offset, 1, 64 * KIB);
    for (size_t i = 0; i < COUNT(kinds); i++) {
        if (hide_hash_table(memcpy(copy, vdso, sizeof copy), kinds[i]))
            assert_int_equal(os_find_in_vdso(copy, CLOCK_NAME), (uintptr_t)copy + offset);
        assert_int_equal(os_find_in_vdso(copy, "no such function"), 0);
    }
}
